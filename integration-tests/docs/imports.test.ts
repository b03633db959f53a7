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

/** Backends that outsiders will copy, and which must therefore use no more than an outsider may. */
const MODEL_BACKENDS = ['redis', 'aerospike', 'custom-backend'];

/** Names of types that several packages export, and the packages that may. */
const SHARED_NAMES = {
  // Released, so they stay.
  Row: ['core', 'spark', 'tools'],
};

const SOURCES = [...findFiles('packages', '.ts'), ...findFiles('examples/custom-backend', '.ts')].filter(
  (file) => file.split('/')[2] === 'src',
);

const packageOf = (file: string) => file.split('/')[1];
const isEntry = (file: string) => /\/src\/(index|bin|for-\w+)\.ts$/.test(file);
const statementsOf = (text: string) => ts.createSourceFile('any.ts', text, ts.ScriptTarget.Latest).statements;
const specifiersOf = (text: string) =>
  ts.preProcessFile(text, true, true).importedFiles.map(({ fileName }) => fileName);

/** Of every kind: types, re-exports, `import()` and `require`. */
const IMPORTS = new Map(SOURCES.map((file) => [file, specifiersOf(read(file))]));

function sourceAt(file: string, specifier: string): string | undefined {
  const base = path.posix.join(path.posix.dirname(file), specifier).replace(/\.js$/, '');
  return [`${base}.ts`, `${base}/index.ts`].find((candidate) => IMPORTS.has(candidate));
}

function isAllowed(file: string, specifier: string): boolean {
  const [parent, owner] = file.split('/');
  if (specifier.startsWith('.')) return sourceAt(file, specifier)?.startsWith(`${parent}/${owner}/`) ?? false;
  if (isBuiltin(specifier)) return true;
  const [name, ours] = /^(?:@statekeep\/([^/]+)|(?:@[^/]+\/)?[^/]+)/.exec(specifier);
  if (ours !== undefined && !(MAY_IMPORT[owner] ?? ['core']).includes(ours)) return false;
  const { dependencies, peerDependencies } = JSON.parse(read(`${parent}/${owner}/package.json`));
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

function filesImportedBy(file: string, imports = IMPORTS): string[] {
  return imports.get(file).flatMap((one) => (one.startsWith('.') && sourceAt(file, one)) || []);
}

/** An entry gathers from every folder, so it does not count as part of `src/`. */
function folderCyclesOf(imports: typeof IMPORTS): string[] {
  const { dirname } = path.posix;
  const files = SOURCES.filter((file) => !isEntry(file));
  const foldersImportedBy = (folder: string) =>
    files
      .filter((file) => dirname(file) === folder)
      .flatMap((file) => filesImportedBy(file, imports).map(dirname))
      .filter((other) => other !== folder);
  return cyclesOf(foldersImportedBy, files.map(dirname));
}

function isMeantFor(owner: string, specifier: string): boolean {
  const [, user] = /^@statekeep\/[^/]+\/for-(.+)/.exec(specifier) ?? [];
  if (user === undefined || user === 'packages' || user === owner) return true;
  // The checkpoint's working copies are in packages of their own.
  return user === 'checkpoint' && ['memory', 'rocksdb'].includes(owner);
}

/** The names that a source takes from Statekeep other than through core's public entry, or the entry if it lists none. */
function privateImportsOf(text: string): string[] {
  return statementsOf(text).flatMap((statement) => {
    const bindings = ts.isImportDeclaration(statement) ? statement.importClause?.namedBindings : undefined;
    return specifiersOf(text.slice(statement.pos, statement.end))
      .filter((specifier) => /^(@statekeep\/(?!core$)|statekeep\b)/.test(specifier))
      .flatMap((specifier) =>
        bindings && ts.isNamedImports(bindings)
          ? bindings.elements.map(({ propertyName, name }) => (propertyName ?? name).text)
          : specifier,
      );
  });
}

function exportedTypesOf(text: string): string[] {
  return statementsOf(text).flatMap((node) =>
    (ts.isClassDeclaration(node) ||
      ts.isInterfaceDeclaration(node) ||
      ts.isTypeAliasDeclaration(node) ||
      ts.isEnumDeclaration(node)) &&
    node.modifiers?.some(({ kind }) => kind === ts.SyntaxKind.ExportKeyword)
      ? node.name.text
      : [],
  );
}

/** Counts what any file exports, and not only the entries, since a reader searches them all. */
function clashesAmong(sources: [file: string, text: string][]): string[] {
  const owners = new Map<string, Set<string>>();
  for (const [file, text] of sources)
    for (const name of exportedTypesOf(text)) owners.set(name, (owners.get(name) ?? new Set()).add(packageOf(file)));
  return [...owners]
    .filter(([name, found]) => found.size > 1 && [...found].some((owner) => !SHARED_NAMES[name]?.includes(owner)))
    .map(([name, found]) => `${name}: ${[...found].join(', ')}`);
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
  expect(filesImportedBy('packages/core/src/index.ts')).toContain('packages/core/src/contract.ts');
  expect(cyclesOf(filesImportedBy, SOURCES)).toEqual([]);
});

test('a cycle is found', () => {
  expect(cyclesOf((file) => ({ a: ['b'], b: ['c'], c: ['b'] })[file], ['a'])).toEqual(['b > c > b']);
});

test('no folder imports one that imports it back', () => {
  expect(folderCyclesOf(IMPORTS)).toEqual([]);
});

test.each([
  ['encoding/bytes.ts', '../provider/context'],
  ['errors.ts', './provider/context'],
])("core's %s would close a cycle of folders by importing %s", (file, specifier) => {
  const imports = new Map(IMPORTS).set(`packages/core/src/${file}`, [specifier]);
  expect(folderCyclesOf(imports)).toContainEqual(expect.stringContaining('packages/core/src/provider'));
});

test('a for-* entry is imported only by the packages that it is named for', () => {
  // The next check is stricter for the model backends.
  const refused = SOURCES.filter((file) => !MODEL_BACKENDS.includes(packageOf(file))).flatMap((file) =>
    IMPORTS.get(file).flatMap((specifier) => (isMeantFor(packageOf(file), specifier) ? [] : `${file}: ${specifier}`)),
  );
  expect(refused).toEqual([]);
});

test.each([
  ['tools', '@statekeep/engine/for-kafka'],
  ['kafka', '@statekeep/core/for-engine'],
  ['engine', '@statekeep/core/for-checkpoint'],
])('%s is refused %s', (owner, specifier) => {
  expect(isMeantFor(owner, specifier)).toBe(false);
});

test.each(MODEL_BACKENDS)("%s imports only core's public entry", (backend) => {
  const files = SOURCES.filter((file) => packageOf(file) === backend);
  expect(files).not.toEqual([]);
  expect(files.flatMap((file) => privateImportsOf(read(file)))).toEqual([]);
});

test.each([
  ["import { show as pageAt } from '@statekeep/core/for-packages';", 'show'],
  ["import type { WorkingCopy } from '@statekeep/checkpoint';", 'WorkingCopy'],
  ["export * from '@statekeep/core/for-engine';", '@statekeep/core/for-engine'],
  ["const load = () => import('@statekeep/core/dist/errors.js');", '@statekeep/core/dist/errors.js'],
])('%s counts as private', (text, found) => {
  expect(privateImportsOf(text)).toEqual([found]);
});

test('no two packages export different types under one name, but for those listed', () => {
  expect(clashesAmong(SOURCES.map((file) => [file, read(file)]))).toEqual([]);
});

test.each(['interface Plan {}', 'class Plan {}', 'type Plan = 1', 'enum Plan {}', 'type Row = 1'])(
  'export %s in two packages is found',
  (declaration) => {
    const sources = ['core', 'kafka'].map((name): [string, string] => [
      `packages/${name}/src/a.ts`,
      `export ${declaration}`,
    ]);
    expect(clashesAmong(sources)).toEqual([expect.stringMatching(/^(Plan|Row): core, kafka$/)]);
  },
);
