import { execFile } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { promisify } from 'node:util';
import { builtInBackend } from '../src/config/provider-class';

const project = fs.realpathSync(fs.mkdtempSync(path.join(os.tmpdir(), 'statekeep-project-')));
afterAll(() => fs.rmSync(project, { recursive: true, force: true }));

const provider = (label, apiVersion = 1) =>
  `class { static apiVersion = ${apiVersion}; static configNamespace = 'x'; static async create() { return '${label}'; } }`;

const FILES = {
  'one.cjs': `exports.Mine = ${provider('one')}; exports.helper = () => {};`,
  'whole.cjs': `module.exports = ${provider('whole')};`,
  'two.mjs': `export const A = ${provider('a')}; export const B = ${provider('b')};`,
  'default.mjs': `await null; export default ${provider('default')};`,
  'odd #name.cjs': `exports.Mine = ${provider('odd')};`,
  'future.cjs': `exports.Mine = ${provider('future', 2)};`,
  'none.cjs': `exports.value = 1;`,
  'broken.cjs': `throw new Error('no licence');`,
  'node_modules/plain-backend/index.js': `exports.Mine = ${provider('package')};`,
  'node_modules/esm-backend/package.json': JSON.stringify({ type: 'module', exports: { import: './main.js' } }),
  'node_modules/esm-backend/main.js': `export default ${provider('import only')};`,
};

const FOUND = {
  './one.cjs': 'one',
  [path.join(project, 'whole.cjs')]: 'whole',
  './two.mjs#B': 'b',
  './default.mjs': 'default',
  './odd #name.cjs': 'odd',
  'plain-backend': 'package',
  'plain-backend#Mine': 'package',
  'esm-backend': 'import only',
};

const NOT_FOUND = {
  './two.mjs': 'several provider classes. Name one as ./two.mjs#ClassName',
  './two.mjs#C': 'has no export C. It exports A, B',
  './future.cjs': 'has apiVersion 2',
  './none.cjs': 'no provider class',
  './none.cjs#value': 'is not a provider class',
  './broken.cjs': 'failed to load: no licence',
  './absent.cjs': 'There is no such file',
  '@scope/absent/sub': 'npm install @scope/absent',
  rocksbd: 'Did you mean rocksdb?',
};

/** In a process of its own, because Jest replaces module resolution. */
async function outcomesOf(providerClasses, files, folder = '.') {
  for (const [name, content] of Object.entries<string>(files)) {
    fs.mkdirSync(path.dirname(path.join(project, name)), { recursive: true });
    fs.writeFileSync(path.join(project, name), content);
  }
  const script = `
    const { createProvider } = require(${JSON.stringify(path.join(__dirname, '..'))});
    const load = async (providerClass) => [providerClass, await createProvider({ providerClass }).catch((e) => e.code + ': ' + e.message)];
    Promise.all(${JSON.stringify(providerClasses)}.map(load)).then((all) => console.log(JSON.stringify(all)));`;
  const { stdout } = await promisify(execFile)(process.execPath, ['-e', script], { cwd: path.join(project, folder) });
  return Object.fromEntries(JSON.parse(stdout));
}

let outcomes;
beforeAll(async () => {
  outcomes = await outcomesOf(Object.keys({ ...FOUND, ...NOT_FOUND }), FILES);
});

test.each(Object.entries(FOUND))("%s is found from the user's project", (providerClass, label) => {
  expect(outcomes[providerClass]).toBe(label);
});

test.each(Object.entries(NOT_FOUND))('%s is refused with the cause', (providerClass, text) => {
  expect(outcomes[providerClass]).toMatch(/^PROVIDER_NOT_FOUND: /);
  expect(outcomes[providerClass]).toContain(text);
});

const withCore = (tarball) => JSON.stringify({ dependencies: { '@statekeep/core': `file:${tarball}` } });

test.each([
  {
    when: "its tarball is beside core's",
    files: { 'a/package.json': withCore('../packed/core.tgz'), 'a/src/main.js': '', 'packed/absent.tgz': '' },
    folder: 'a/src',
    advice: 'Install it with: npm install ~/packed/absent.tgz',
  },
  {
    when: "the project is pnpm's, and the path needs quotes",
    files: { 'b/package.json': withCore("it's $x/core.tgz"), 'b/pnpm-lock.yaml': '', "b/it's $x/absent.tgz": '' },
    folder: 'b',
    advice: `Install it with: pnpm add '~/b/it'\\''s $x/absent.tgz'`,
  },
  {
    when: 'its tarball is gone',
    files: { 'c/package.json': withCore('vendor/core.tgz') },
    folder: 'c',
    advice: 'run `npm run pack ~/c/vendor`. Then install it here with: npm install ~/c/vendor/absent.tgz',
  },
  {
    when: 'the project has no tarball of core',
    files: { 'd/package.json': '{}' },
    folder: 'd',
    advice: 'here with: npm install ~/d/tarballs/core.tgz ~/d/tarballs/absent.tgz',
  },
])('a missing package of ours comes with its install command when $when', async ({ files, folder, advice }) => {
  const [message] = Object.values<string>(await outcomesOf(['@statekeep/absent'], files, folder));
  expect(message.replaceAll(project, '~').slice(-advice.length)).toBe(advice);
});

test.each([
  ['RocksDB', 'rocksdb'],
  ['@statekeep/redis', 'redis'],
  ['org.apache.spark.sql.execution.streaming.state.HDFSBackedStateStoreProvider', 'memory'],
  ['org.apache.spark.sql.execution.streaming.state.RocksDBStateStoreProvider', 'rocksdb'],
  ['com.example.state.RocksDbStateStoreProvider', 'rocksdb'],
  ['com.example.state.RedisStateStoreProvider', 'redis'],
  ['AerospikeStateStoreProvider', 'aerospike'],
  ['./redis', undefined],
  ['my-backend#RedisStateStoreProvider', undefined],
])('%s stands for %s', (providerClass, name) => {
  expect(builtInBackend(providerClass)?.name).toBe(name);
});
