import { pathToFileURL } from 'node:url';
import { expectDemoTable } from '../../packages/tools/test/demo-table';
import { expectCleanLints, expectExactContents } from './package-checks';
import { devDependency, INSTALL_TIMEOUT_MS, Project, ROOT } from './project';
import { expectAdviceToInstallRedis, expectStrictTypes, expectWordCounts, OTHER_CLIENTS } from './user-programs';

jest.setTimeout(INSTALL_TIMEOUT_MS);

const project = new Project('from-git');

/** A new repository with the work tree as it is now, so that what is not yet committed is tested too. */
async function snapshotUrl(): Promise<string> {
  const repository = new Project('statekeep.git', {});
  const settings = ['user.name=test', 'user.email=test@localhost', 'commit.gpgSign=false'].flatMap((one) => [
    '-c',
    one,
  ]);
  const git = (...args) => repository.run('git', ...settings, '--git-dir=.', `--work-tree=${ROOT}`, ...args);
  await repository.run('git', 'init', '--bare');
  await git('add', ROOT);
  await git('commit', '--no-verify', '--message=Snapshot');
  return `git+${pathToFileURL(repository.folder)}`;
}

beforeAll(async () => {
  await project.run('npm', 'install', await snapshotUrl(), devDependency('@types/node'));
});

test("it brings no server's client", () => {
  const installed = project.installed();
  expect(installed).toContain('rocksdb-native');
  expect(installed.filter((name) => OTHER_CLIENTS.includes(name))).toEqual([]);
});

test('the command runs the demo', async () => {
  expectDemoTable(await project.run('npx', 'statekeep', 'demo'));
});

test.each(['memory', 'rocksdb'])('the library runs on %s from ESM and CommonJS', (providerClass) =>
  expectWordCounts(project, 'statekeep', providerClass),
);

test('the library runs from strict TypeScript', () => expectStrictTypes(project, 'statekeep', 'rocksdb'));

test('the library has the helpers of core and of both backends', async () => {
  const script = `
    import { stateTimeout, useMemoryStateStore, useRocksDBStateStore } from 'statekeep';
    console.log(JSON.stringify([stateTimeout({ expirySecs: 5 }), useMemoryStateStore(), useRocksDBStateStore()]));`;
  expect(JSON.parse(await project.run('node', '--input-type=module', '--eval', script))).toMatchObject([
    { stateExpirySecs: 5 },
    { providerClass: 'memory' },
    { providerClass: 'rocksdb' },
  ]);
});

// npm misplaces a bundled dependency that is not hoisted. The root's devDependencies name lru-cache only to hoist it.
test('the root package holds only its own files beside the bundled ones, and is clean', async () => {
  const checks = new Project('checks');
  // The tarball that npm made is gone, so this packs what it held, without the large packages of third parties.
  const repack = 'tar -C "$0" --exclude="./node_modules/[!@]*" -c . | tar -C package -x && tar -czf root.tgz package';
  await checks.run('sh', '-c', `mkdir package && ${repack}`, `${project.folder}/node_modules/statekeep`);
  await expectExactContents(checks, 'root.tgz', ROOT);
  await expectCleanLints(checks, 'root.tgz');
});

test("it says how to install a missing backend, which works, and whose copy of core's errors count as its own", async () => {
  await expectAdviceToInstallRedis(project, 'statekeep', /In a clone of Statekeep/);
  const script = `
    const [bundled, added] = ['statekeep', '@statekeep/core'].map((name) => require(name).StateStoreError);
    console.log(bundled === added, new added('FENCED', '') instanceof bundled);`;
  expect(await project.run('node', '--eval', script)).toBe('false true\n');
});
