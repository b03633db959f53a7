import { readFileSync } from 'node:fs';
import path from 'node:path';
import { expectDemoTable } from '../../packages/tools/test/demo-table';
import { samplesOf } from '../docs/pages';
import { askedOfRegistry, devDependency, INSTALL_TIMEOUT_MS, packTarballs, Project } from './project';
import {
  expectAdviceToInstallRedis,
  expectFilesUnderJest,
  expectStrictTypes,
  expectWordCounts,
  OTHER_CLIENTS,
} from './user-programs';

jest.setTimeout(INSTALL_TIMEOUT_MS);

let tarballs;
beforeAll(async () => {
  tarballs = await packTarballs();
});

describe.each([
  { manager: 'npm', add: 'install', exec: 'npx' },
  { manager: 'pnpm', add: 'add', exec: 'pnpm' },
])('core, the engine and RocksDB under $manager', ({ manager, add, exec }) => {
  let project: Project;

  beforeAll(async () => {
    project = new Project(manager);
    await project.run(manager, add, ...tarballs('core', 'engine', 'rocksdb'), devDependency('@types/node'));
  });

  test("bring no other backend, and no other backend's client", () => {
    const installed = project.installed();
    expect(installed).toContain('rocksdb-native');
    expect(installed.filter((name) => name.startsWith('@statekeep/') || OTHER_CLIENTS.includes(name))).toEqual([
      '@statekeep/checkpoint',
      '@statekeep/core',
      '@statekeep/engine',
      '@statekeep/files',
      '@statekeep/rocksdb',
    ]);
  });

  test('run from ESM and CommonJS, with the backend found by providerClass alone', () =>
    expectWordCounts(project, '@statekeep/engine', 'rocksdb'));

  test('run from strict TypeScript', () => expectStrictTypes(project, '@statekeep/engine', 'rocksdb'));

  test("read CSV and Parquet in a plain Jest, with the readers' own dependencies", () => expectFilesUnderJest(project));

  test('say how to install a missing backend, and that works', () =>
    expectAdviceToInstallRedis(project, '@statekeep/core', RegExp(`Install it with: ${manager} ${add} \\S+\n`)));

  test('run the demo once the tools are added', async () => {
    await project.run(manager, add, ...tarballs('memory', 'spark', 'tools'));
    expectDemoTable(await project.run(exec, 'statekeep', 'demo'));
  });

  test('write a checkpoint that the tools verify, though each package has its own copy of the checkpoint store', async () => {
    const report = await project.run(exec, 'statekeep', 'verify', 'esm-rocksdb', '--json');
    expect(JSON.parse(report)).toMatchObject({ ok: true, lastWholeBatchId: 1 });
  });

  test('load the Kafka runner and S3 once they are added', async () => {
    await project.run(manager, add, ...tarballs('kafka', 's3'));
    const script = `console.log(typeof require('@statekeep/kafka').startKafkaQuery, typeof require('@statekeep/s3').openCheckpointFiles)`;
    expect(await project.run('node', '--eval', script)).toBe('function function\n');
  });

  test('are looked for on the registry if a peer is left out, which these tests would notice', async () => {
    await new Project(`${manager}-without-core`).attempt(manager, add, ...tarballs('memory'));
    expect(new Set(askedOfRegistry.splice(0))).toEqual(new Set(['@statekeep/core']));
  });
});

test("a third party's backend passes the conformance suite in its own project, with no Jest config", async () => {
  const [backend] = samplesOf('docs/writing-a-backend.md');
  const project = new Project('third-party', {
    'package.json': '{ "scripts": { "test": "jest" } }',
    'backend.ts': backend.code,
    'backend.test.js': `
      const { describeStateStoreProvider } = require('@statekeep/conformance');
      describeStateStoreProvider('heap', { newConfig: () => ({ providerClass: './backend.js' }) });`,
  });
  const tools = ['jest', '@types/node'].map(devDependency);
  await project.run('npm', 'install', '--save-dev', ...tarballs('core', 'conformance'), ...tools);
  await project.run('tsc', '--strict', '--module', 'node16', '--types', 'node', '--skipLibCheck', 'backend.ts');
  await project.run('npm', 'test', '--', '--json', '--outputFile=results.json');

  const results = JSON.parse(readFileSync(path.join(project.folder, 'results.json'), 'utf8'));
  expect(results).toMatchObject({ success: true, numPendingTests: 0 });
  expect(results.numPassedTests).toBeGreaterThan(100);
});
