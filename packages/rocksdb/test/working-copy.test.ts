import { execFile } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { promisify } from 'node:util';
import { createProvider } from '@statekeep/core';
import { commitRound, flipByte, newCheckpoint, stateAfter } from '../../checkpoint/test/rig';
import RocksDB from 'rocksdb-native';
import { RocksDbStateStoreProvider, useRocksDBStateStore } from '../src';
import { RocksDbCopy } from '../src/rocksdb-copy';

afterEach(() => jest.restoreAllMocks());

async function commitRounds(checkpoint, from, to, config) {
  await using provider = await checkpoint.open(config);
  for (let round = from; round <= to; round++) {
    await commitRound(provider, round);
    if (round % 2 === 0) await provider.doMaintenance();
  }
}

async function withCopy() {
  const checkpoint = newCheckpoint({ ...useRocksDBStateStore(), minBatchesToRetain: 2 });
  await commitRounds(checkpoint, 1, 5);
  const localDir = checkpoint.config['rocksdb.localDir'];
  const root = path.join(localDir, fs.readdirSync(localDir)[0]);
  const filesOfCopy = (pattern) =>
    fs.readdirSync(path.join(root, '0')).flatMap((name) => (pattern.test(name) ? path.join(root, '0', name) : []));
  return { checkpoint, root, filesOfCopy };
}

const elsewhere = { providerClass: 'memory' };

test('it is found by its short name, and needs a checkpointLocation', async () => {
  await using provider = await newCheckpoint(useRocksDBStateStore()).open();
  expect(provider).toBeInstanceOf(RocksDbStateStoreProvider);
  await expect(createProvider(useRocksDBStateStore())).rejects.toMatchObject({ code: 'INVALID_CONFIG' });
});

test('a copy remembers its largest row, and reads no more rows at once than would fit at that size', async () => {
  const checkpoint = newCheckpoint(useRocksDBStateStore());
  const entries = Array.from({ length: 701 }, (_, i) => [i, 'x'.repeat(i < 700 ? 1 : 2_000_000)]);
  await using writer = await checkpoint.open();
  await writer.transact({}, (store) => store.putMany(entries));
  await writer.close();

  const [apply, iterator, read] = [
    jest.spyOn(RocksDbCopy.prototype, 'apply'),
    jest.spyOn(RocksDB.prototype, 'iterator'),
    jest.spyOn(RocksDB.prototype, 'read'),
  ];
  expect(Object.keys(await checkpoint.read())).toHaveLength(701);
  expect(apply).not.toHaveBeenCalled();
  await using provider = await checkpoint.open();
  await provider.transact({}, (store) => store.removeMany(entries.map(([key]) => key)));
  for (const spy of [iterator, read]) expect(Math.max(...spy.mock.calls.map(([{ capacity }]) => capacity))).toBe(9);
});

test('providerClass can change back and forth on one checkpoint', async () => {
  const { checkpoint } = await withCopy();
  await commitRounds(checkpoint, 6, 7, elsewhere);
  expect(await checkpoint.read(6)).toEqual(stateAfter(6));
  await commitRounds(checkpoint, 8, 9);
  expect(await checkpoint.read(8, elsewhere)).toEqual(stateAfter(8));
});

test('a restart with the working copy loads nothing into it', async () => {
  const { checkpoint } = await withCopy();
  const apply = jest.spyOn(RocksDbCopy.prototype, 'apply');
  expect(await checkpoint.read()).toEqual(stateAfter(5));
  expect(apply).not.toHaveBeenCalled();
});

test('a copy that is a little behind catches up, and is not rebuilt', async () => {
  const { checkpoint } = await withCopy();
  await commitRounds(checkpoint, 7, 7, elsewhere);
  const clear = jest.spyOn(RocksDbCopy.prototype, 'clear');
  expect(await checkpoint.read()).toEqual(stateAfter(7));
  expect(clear).not.toHaveBeenCalled();
});

describe('the copy is rebuilt when it is', () => {
  test('gone', async () => {
    const { checkpoint, root } = await withCopy();
    fs.rmSync(root, { recursive: true });
    expect(await checkpoint.read()).toEqual(stateAfter(5));
  });

  test('behind what the log still has', async () => {
    const { checkpoint } = await withCopy();
    await commitRounds(checkpoint, 6, 14, elsewhere);
    expect(await checkpoint.read()).toEqual(stateAfter(14));
  });

  test.each([3, 5, 7])('of another checkpoint that had the same path, now with %i versions', async (versions) => {
    const { checkpoint } = await withCopy();
    fs.rmSync(checkpoint.config.checkpointLocation, { recursive: true });
    await commitRounds(checkpoint, 101, 100 + versions, elsewhere);
    expect(await checkpoint.read()).toEqual(stateAfter(100 + versions));
  });

  test('half restored', async () => {
    const { checkpoint } = await withCopy();
    await commitRounds(checkpoint, 6, 14, elsewhere);
    const { apply } = RocksDbCopy.prototype;
    const stalled = new Promise((resolve) => {
      jest.spyOn(RocksDbCopy.prototype, 'apply').mockImplementationOnce(async function (...args) {
        await apply.apply(this, args);
        await this.close('written');
        resolve();
        return new Promise(() => {});
      });
    });
    void checkpoint.read();
    await stalled;
    expect(await checkpoint.read()).toEqual(stateAfter(14));
  });

  test.each([
    ['unable to open', /^MANIFEST/],
    ['damaged inside a table', /\.sst$/],
  ])('%s', async (_, pattern) => {
    const { checkpoint, filesOfCopy } = await withCopy();
    expect(filesOfCopy(pattern)).not.toEqual([]);
    filesOfCopy(pattern).forEach((file) => flipByte(file, 100));
    expect(await checkpoint.read()).toEqual(stateAfter(5));
  });
});

test('a commit stands though the working copy fails to take it', async () => {
  const { checkpoint } = await withCopy();
  await using provider = await checkpoint.open({ cacheBytes: 0 });
  await provider.transact({ partitionId: 1 }, (store) => store.put('other', 1));
  const store = await provider.getStore({});
  await store.putMany(Object.entries(stateAfter(6)));
  await store.get('round');
  jest.spyOn(RocksDbCopy.prototype, 'apply').mockRejectedValueOnce(new Error('IO error'));
  expect(await store.commit()).toBe(6);
  expect(await (await provider.getReadStore({})).get('round')).toBe(6);
  expect(await (await provider.getReadStore({ partitionId: 1 })).get('other')).toBe(1);
});

test("a second process reads, and then takes over, while the first holds RocksDB's lock", async () => {
  const { checkpoint, root } = await withCopy();
  await using provider = await checkpoint.open();
  await commitRound(provider, 6);
  const run = async (work) => {
    const script = `require('@statekeep/core').createProvider(${JSON.stringify(checkpoint.config)}).then(async (provider) => {
      console.log(await ${work});
      await provider.close();
    })`;
    return (await promisify(execFile)(process.execPath, ['-e', script], { cwd: __dirname })).stdout.trim();
  };

  expect(await run(`(await provider.getReadStore({})).get('round')`)).toBe('6');
  expect(fs.readdirSync(root)).toEqual(['0', 'checkpoint-location']);
  await commitRound(provider, 7);
  expect(await run(`provider.transact({}, (store) => store.get('round'))`)).toBe('7');
  await expect(commitRound(provider, 9)).rejects.toMatchObject({ code: 'FENCED' });
});

test('a localDir that cannot be used is named', async () => {
  const checkpoint = newCheckpoint({ ...useRocksDBStateStore(), 'rocksdb.localDir': __filename });
  await using provider = await checkpoint.open();
  await expect(commitRound(provider, 1).then(() => commitRound(provider, 2))).rejects.toMatchObject({
    code: 'UNAVAILABLE',
    message: expect.stringContaining('Set rocksdb.localDir'),
  });
});

test('the copy of a deleted checkpoint is deleted, and those of others are left', async () => {
  const { checkpoint, root } = await withCopy();
  const neighbour = () => newCheckpoint({ ...useRocksDBStateStore(), 'rocksdb.localDir': path.dirname(root) });
  await commitRounds(neighbour(), 1, 2);
  expect(fs.existsSync(root)).toBe(true);
  fs.rmSync(checkpoint.config.checkpointLocation, { recursive: true });
  await commitRounds(neighbour(), 1, 2);
  expect(fs.readdirSync(path.dirname(root))).toHaveLength(2);
  expect(fs.existsSync(root)).toBe(false);
});

test('of several writes to a key that were held back together, the last is stored', async () => {
  const checkpoint = newCheckpoint(useRocksDBStateStore());
  const keys = Array.from({ length: 40 }, (_, i) => `k${i}`);
  {
    await using provider = await checkpoint.open();
    for (const value of [1, 2, 3])
      await provider.transact({}, (store) => store.putMany(keys.map((key) => [key, value])));
    await provider.transact({}, (store) => store.removeMany(keys.slice(10)));
    await provider.transact({}, (store) => store.put('k39', 4));
  }
  expect(await checkpoint.read()).toEqual({ ...Object.fromEntries(keys.slice(0, 10).map((key) => [key, 3])), k39: 4 });
});
