import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { createProvider } from '@statekeep/core';
import { limitWrites } from '../faults/limit-writes';

const root = fs.mkdtempSync(path.join(os.tmpdir(), 'statekeep-faults-'));
afterAll(() => fs.rmSync(root, { recursive: true, force: true }));
afterEach(() => jest.restoreAllMocks());

/** Passes every file operation under `folder` through `around(name, perform)`. */
function intercept(folder, around) {
  const wrap = (target, name, label, applies) => {
    const real = target[name].bind(target);
    return (...args) => (applies(args) ? around(label(args), () => real(...args)) : real(...args));
  };
  const inFolder = ([file]) => String(file).startsWith(folder);
  const kind = (file) => /\.(tmp|delta|snapshot)$/.exec(file)?.[1] ?? 'folder';
  const real = { ...fs.promises };
  const open = async (file, flags) => {
    const handle = await real.open(file, flags);
    for (const name of inFolder([file]) ? ['read', 'writeFile', 'sync', 'datasync'] : []) {
      handle[name] = wrap(
        handle,
        name,
        () => `${name} ${kind(file)}`,
        () => true,
      );
    }
    return handle;
  };
  for (const name of ['open', 'link', 'unlink', 'stat', 'readdir', 'mkdir']) {
    const wrapped = wrap({ ...real, open }, name, ([file]) => `${name} ${kind(file)}`, inFolder);
    jest.spyOn(fs.promises, name).mockImplementation(wrapped);
  }
}

const fileError = (code, operation) =>
  Object.assign(new Error(`${code}: injected`), { code, syscall: operation.split(' ')[0] });

async function stateOf(config) {
  await using provider = await createProvider(config);
  const store = await provider.getReadStore({});
  const state = {};
  for await (const [key, value] of store.iterator()) state[key] = value;
  return state;
}

const keys = Array.from({ length: 6 }, (_, i) => `k${i}`);
const filled = (value) => Object.fromEntries(keys.map((key) => [key, value]));
const fill = (store, value) => store.putMany(Object.entries(filled(value)));

/** A provider with one version committed, and a store that is ready to commit the second. */
async function beforeCommit(providerClass, maxWriteRows = 1000) {
  const checkpointLocation = fs.mkdtempSync(path.join(root, 'checkpoint-'));
  const config = { providerClass, checkpointLocation, 'rocksdb.localDir': path.join(root, 'local') };
  const provider = await createProvider(config);
  limitWrites(provider, maxWriteRows);
  await provider.transact({}, (store) => fill(store, 'old'));
  await provider.doMaintenance();
  const store = await provider.getStore({});
  await fill(store, 'new');
  return { config, provider, store, reader: { ...config, providerClass: 'memory' } };
}

test('a commit is acknowledged only after its file is synced, then linked, and then its folder is synced', async () => {
  const { config, provider, store } = await beforeCommit('memory');
  const done = [];
  intercept(config.checkpointLocation, async (operation, perform) => {
    const result = await perform();
    done.push(operation);
    return result;
  });
  await store.commit();
  expect(done.filter((operation) => /^(write|sync|datasync|link)/.test(operation))).toEqual([
    'writeFile tmp',
    'datasync tmp',
    'link tmp',
    'sync folder',
  ]);
  await provider.close();
});

describe.each([
  ['memory', 'in one write', 1000],
  ['memory', 'in pieces', 4],
  ['rocksdb', 'in one write', 1000],
])('a commit on %s %s', (providerClass, _, maxWriteRows) => {
  test.each([
    ['fails once', { lasting: false, takesEffect: false }],
    ['takes effect and then fails', { lasting: false, takesEffect: true }],
    ['fails, and so do all later ones', { lasting: true, takesEffect: false }],
  ])(
    'is whole or absent, and says which, when each file operation in turn %s',
    async (_, { lasting, takesEffect }) => {
      const outcomes = new Set();
      // It ends with the first run in which the commit finishes before the operation that was to fail.
      for (let target = 1, count = 0; count >= target - 1; target++) {
        const { config, provider, store, reader } = await beforeCommit(providerClass, maxWriteRows);
        count = 0;
        intercept(config.checkpointLocation, async (operation, perform) => {
          if (++count < target || (count > target && !lasting)) return perform();
          if (takesEffect)
            await perform().then(
              (result) => result?.close?.(),
              () => {},
            );
          throw fileError('EIO', operation);
        });
        const outcome = await store.commit().then(
          () => 'committed',
          (error) => error.code,
        );
        jest.restoreAllMocks();
        outcomes.add(outcome);

        const next = await provider.getStore({});
        const landed = next.commitId === store.nextCommitId;
        expect([landed ? 'committed' : 'UNAVAILABLE', 'COMMIT_UNKNOWN']).toContain(outcome);
        expect(await stateOf(reader)).toEqual(filled(landed ? 'new' : 'old'));
        await fill(next, 'next');
        expect(await next.commit()).toBe(landed ? 3 : 2);
        await provider.close();
        expect(await stateOf(reader)).toEqual(filled('next'));
      }
      expect([...outcomes].sort()).toEqual([...(lasting ? ['COMMIT_UNKNOWN'] : []), 'UNAVAILABLE', 'committed']);
    },
    240_000,
  );
});

test('a file operation that never answers fails the commit within timeoutMs', async () => {
  const checkpointLocation = fs.mkdtempSync(path.join(root, 'checkpoint-'));
  await using provider = await createProvider({ checkpointLocation, timeoutMs: 2000 });
  const store = await provider.getStore({});
  intercept(checkpointLocation, (operation, perform) =>
    operation === 'datasync tmp' ? new Promise(() => {}) : perform(),
  );
  await expect(store.commit()).rejects.toMatchObject({
    code: 'UNAVAILABLE',
    message: expect.stringContaining('2000 ms'),
  });
});

function mountSmallDisk() {
  const folder = fs.mkdtempSync(path.join(root, 'disk-'));
  try {
    execFileSync('mount', ['-t', 'tmpfs', '-o', 'size=1m', 'tmpfs', folder], { stdio: 'ignore' });
    return folder;
  } catch {
    return undefined;
  }
}

describe('a full disk', () => {
  const probe = mountSmallDisk();
  if (probe) execFileSync('umount', [probe]);
  const onRealDisk = probe ? test : test.skip;

  onRealDisk.each(['memory', 'rocksdb'])(
    `fails a commit on %s and keeps the last version${probe ? '' : ' (skipped: needs the right to mount a tmpfs)'}`,
    async (providerClass) => {
      const disk = mountSmallDisk();
      try {
        const config = {
          providerClass,
          checkpointLocation: path.join(disk, 'c'),
          'rocksdb.localDir': path.join(root, 'local'),
        };
        await using provider = await createProvider(config);
        await provider.transact({}, (store) => fill(store, 'old'));
        const filler = path.join(disk, 'filler');
        expect(() => fs.writeFileSync(filler, Buffer.alloc(2 ** 21))).toThrow(/ENOSPC/);

        await expect(provider.transact({}, (store) => fill(store, 'new'))).rejects.toMatchObject({
          code: 'UNAVAILABLE',
          message: expect.stringContaining('The disk is full'),
        });
        expect(await stateOf(config)).toEqual(filled('old'));

        fs.rmSync(filler);
        await provider.transact({}, (store) => fill(store, 'new'));
        expect(await stateOf(config)).toEqual(filled('new'));
      } finally {
        execFileSync('umount', ['--lazy', disk]);
      }
    },
  );
});
