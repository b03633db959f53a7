import { isBuiltin } from 'node:module';
import path from 'node:path';
import ts from 'typescript';
import { findFiles, read } from './pages';

/** The solid arrows of docs/architecture.md. A package that is not named here imports only core. */
const MAY_IMPORT = {
  core: [],
  memory: ['core', 'checkpoint'],
  rocksdb: ['core', 'checkpoint'],
  s3: ['core', 'checkpoint'],
  spark: ['core', 'checkpoint'],
  engine: ['core', 'checkpoint', 'files'],
  kafka: ['core', 'engine', 'files'],
  tools: ['core', 'checkpoint', 'engine', 'files', 'spark'],
};

const SOURCES = findFiles('packages', '.ts').filter((file) => file.split('/')[2] === 'src');

/** Of every kind: types, re-exports, `import()` and `require`. */
const IMPORTS = new Map(
  SOURCES.map((file) => [
    file,
    ts.preProcessFile(read(file), true, true).importedFiles.map(({ fileName }) => fileName),
  ]),
);

function sourceAt(file: string, specifier: string): string | undefined {
  const base = path.posix.join(path.posix.dirname(file), specifier).replace(/\.js$/, '');
  return [`${base}.ts`, `${base}/index.ts`].find((candidate) => IMPORTS.has(candidate));
}

function isAllowed(file: string, specifier: string): boolean {
  const [, owner] = file.split('/');
  if (specifier.startsWith('.')) return sourceAt(file, specifier)?.startsWith(`packages/${owner}/`) ?? false;
  if (isBuiltin(specifier)) return true;
  const [name, ours] = /^(?:@statekeep\/([^/]+)|(?:@[^/]+\/)?[^/]+)/.exec(specifier);
  if (ours !== undefined && !(MAY_IMPORT[owner] ?? ['core']).includes(ours)) return false;
  const { dependencies, peerDependencies } = JSON.parse(read(`packages/${owner}/package.json`));
  return name in { ...dependencies, ...peerDependencies };
}

function cyclesOf(importsOf: (file: string) => string[], files: string[]): string[] {
  const cycles: string[] = [];
  const done = new Set<string>();
  function visit(file: string, trail: string[]): void {
    if (trail.includes(file)) cycles.push([...trail.slice(trail.indexOf(file)), file].join(' > '));
    else if (!done.has(file)) {
      for (const next of new Set(importsOf(file))) visit(next, [...trail, file]);
      done.add(file);
    }
  }
  for (const file of files) visit(file, []);
  return cycles;
}

test('a package imports only what the architecture allows and its package.json declares', () => {
  const refused = [...IMPORTS].flatMap(([file, specifiers]) =>
    specifiers.filter((specifier) => !isAllowed(file, specifier)).map((specifier) => `${file}: ${specifier}`),
  );
  expect(refused).toEqual([]);
});

test.each([
  ['packages/core/src/index.ts', '@statekeep/engine'],
  ['packages/tools/src/index.ts', '@statekeep/rocksdb'],
  ['packages/engine/src/index.ts', '../../core/src/errors'],
  ['packages/engine/src/index.ts', 'ioredis'],
])('%s may not import %s', (file, specifier) => {
  expect(isAllowed(file, specifier)).toBe(false);
});

test('no source file imports itself through others, not even for types', () => {
  const importsOf = (file) => IMPORTS.get(file).flatMap((one) => (one.startsWith('.') && sourceAt(file, one)) || []);
  expect(importsOf('packages/core/src/index.ts')).toContain('packages/core/src/contract.ts');
  expect(cyclesOf(importsOf, SOURCES)).toEqual([]);
});

test('a cycle is found', () => {
  expect(cyclesOf((file) => ({ a: ['b'], b: ['c'], c: ['b'] })[file], ['a'])).toEqual(['b > c > b']);
});
