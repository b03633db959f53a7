import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';

// A third party's project: our tarballs, only the dependencies that they declare, and Jest with no config.

const ROOT = path.resolve(__dirname, '../../..');
const PACKAGES = ['core', 'memory', 'conformance'];

const BROKEN_PROVIDER = `
const { MemoryStateStoreProvider } = require('@statekeep/memory');

module.exports = class ServesMissingVersionsAsEmpty {
  static apiVersion = 1;
  static configNamespace = 'broken';
  static async create(config) {
    const provider = await MemoryStateStoreProvider.create(config);
    const open = provider.getReadStore.bind(provider);
    provider.getReadStore = (id, version, options) => open(id, version, options).catch(() => open(id, 0));
    return provider;
  }
};
`;

const TEST_FILE = `
const { describeStateStoreProvider } = require('@statekeep/conformance');

describeStateStoreProvider('sound', { newConfig: () => ({ providerClass: 'memory' }) });
describeStateStoreProvider('broken', { newConfig: () => ({ providerClass: './broken-provider.js' }) });
`;

let project;

beforeAll(() => {
  project = mkdtempSync(path.join(tmpdir(), 'statekeep-third-party-'));
  execFileSync(process.execPath, [path.join(ROOT, 'scripts/pack.mjs'), project]);
  for (const short of PACKAGES) {
    const [name, filename] = [`@statekeep/${short}`, `${short}.tgz`];
    const folder = path.join(project, 'node_modules', name);
    mkdirSync(path.join(folder, 'node_modules'), { recursive: true });
    execFileSync('tar', ['-xzf', path.join(project, filename), '--strip-components=1', '-C', folder]);
    const { dependencies = {} } = JSON.parse(readFileSync(path.join(folder, 'package.json'), 'utf8'));
    for (const dependency of Object.keys(dependencies).filter((one) => !one.startsWith('@statekeep/')))
      symlinkSync(installed(dependency, name), path.join(folder, 'node_modules', dependency));
  }
  writeFileSync(path.join(project, 'package.json'), '{}');
  writeFileSync(path.join(project, 'broken-provider.js'), BROKEN_PROVIDER);
  writeFileSync(path.join(project, 'backend.test.js'), TEST_FILE);
}, 180_000);

afterAll(() => rmSync(project, { recursive: true }));

/** npm may have put a dependency beside its package instead of at the root. */
function installed(dependency, name) {
  const folders = [path.join(ROOT, 'node_modules', name), ROOT];
  return folders.map((folder) => path.join(folder, 'node_modules', dependency)).find(existsSync);
}

function node(...args) {
  return spawnSync(process.execPath, args, { cwd: project, encoding: 'utf8', timeout: 170_000 });
}

test('a real Jest run passes a sound provider, fails a broken one, and says what did not apply', () => {
  const jest = path.join(ROOT, 'node_modules/jest/bin/jest.js');
  const topics = '^sound (versions|values|fencing|strict expiry) |^broken versions ';
  const { status, stdout, stderr } = node(jest, '--json', `--cacheDirectory=${project}/cache`, '-t', topics);
  const [{ assertionResults }] = JSON.parse(stdout).testResults;
  const titles = (wanted) => assertionResults.flatMap((one) => (one.status === wanted ? one.fullName : []));

  expect(status).toBe(1);
  expect(titles('failed')).toEqual([
    'broken versions a version that was never committed is VERSION_NOT_FOUND',
    'broken versions a commit id that does not match is VERSION_NOT_FOUND',
  ]);
  expect(titles('passed')).toContain('sound strict expiry random histories agree with a model of the contract');
  expect(stderr).toContain('Reading version 1 of a new store should reject with VERSION_NOT_FOUND, but it succeeded.');
  expect(stderr).toMatch(/sound: \d+ of the checks marked "\[if …\]" did not apply: the provider is not durable/);
}, 180_000);

test('it loads outside Jest, and says there what it needs', () => {
  const script = `import { describeStateStoreProvider } from '@statekeep/conformance'; describeStateStoreProvider('a', {});`;
  expect(node('--input-type=module', '--eval', script).stderr).toContain('needs the globals of Jest');
});
