import { isBuiltin } from 'node:module';
import { findFiles, read } from '../docs/pages';
import { BUNDLED, manifestOf, PACKAGES } from './manifests';

/** What a package needs without importing it: the user hands it over, or `providerClass` finds it. */
const NOT_IMPORTED = {
  kafka: ['@confluentinc/kafka-javascript', 'kafkajs'],
  tools: ['@statekeep/memory', '@statekeep/rocksdb'],
};

const sourcesOf = (name: string) => findFiles(`packages/${name}/src`, '.ts').map(read);

function importsOf(name: string): string[] {
  const statements = /(?:^(?:import|export|\}) [^'\n]*from |\b(?:import|require)\()'([^.'][^']*)'/gm;
  const specifiers = sourcesOf(name).flatMap((source) => [...source.matchAll(statements)].map(([, one]) => one));
  return specifiers.filter((one) => !isBuiltin(one));
}

const packageOf = (specifier: string) => specifier.split('/', specifier.startsWith('@') ? 2 : 1).join('/');

describe.each(PACKAGES)('the manifest of %s', (name) => {
  const { dependencies = {}, peerDependencies = {}, bundleDependencies = [] } = manifestOf(`packages/${name}`);

  test('declares exactly what the package imports', () => {
    const needed = new Set([...importsOf(name).map(packageOf), ...(NOT_IMPORTED[name] ?? [])]);
    expect(Object.keys({ ...dependencies, ...peerDependencies }).sort()).toEqual([...needed].sort());
  });

  test('bundles the packages of ours that have no tarball, and has the others as peers', () => {
    const bundled = BUNDLED.map((one) => `@statekeep/${one}`);
    expect(Object.keys(dependencies).filter((one) => one.startsWith('@statekeep/'))).toEqual(bundleDependencies);
    expect(bundleDependencies.filter((one) => !bundled.includes(one))).toEqual([]);
    expect(Object.keys(peerDependencies).filter((one) => bundled.includes(one))).toEqual([]);
  });
});

test.each([
  ['aerospike', 'aerospike'],
  ['files', 'hyparquet'],
  ['kafka', 'kafkajs'],
])('%s uses private parts of %s, so it names the one version that the tests run', (name, library) => {
  const { dependencies, peerDependencies } = manifestOf(`packages/${name}`);
  expect({ ...dependencies, ...peerDependencies }[library]).toBe(manifestOf(`node_modules/${library}`).version);
});

test("no other package imports a file from inside a third party's", () => {
  const isDeep = (one) => !one.startsWith('@statekeep/') && /\/(src|lib|dist|build)\/|\.[cm]?js$/.test(one);
  expect(new Set(PACKAGES.flatMap(importsOf).filter(isDeep).map(packageOf))).toEqual(new Set(['hyparquet']));
});

// Each tarball has its own copy of such a class, so `instanceof` is false for an object that another package made.
test('the only bundled class that is tested with instanceof is one whose objects stay in their package', () => {
  const fromBundled = RegExp(`import \\{([^}]+)\\} from '@statekeep/(?:${BUNDLED.join('|')})'`, 'g');
  const tested = PACKAGES.flatMap((name) =>
    sourcesOf(name).flatMap((source) =>
      [...source.matchAll(fromBundled)]
        .flatMap(([, names]) => names.match(/\w+/g))
        .filter((one) => RegExp(`instanceof ${one}\\b`).test(source))
        .map((one) => `${name}: ${one}`),
    ),
  );
  expect(new Set(tested)).toEqual(new Set(['engine: HeapFiles']));
});
