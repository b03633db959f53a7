import fs from 'node:fs';
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import { createProvider } from '@statekeep/core';
import { MemoryStateStoreProvider, useMemoryStateStore } from '@statekeep/memory';
import { commitRound, newCheckpoint, stateAfter } from './rig';

test('memory is the default backend, and is durable only with a checkpointLocation', async () => {
  await using volatile = await createProvider({});
  await using durable = await newCheckpoint(useMemoryStateStore()).open();
  expect(volatile).toBeInstanceOf(MemoryStateStoreProvider);
  expect([volatile.capabilities.durable, durable.capabilities.durable]).toEqual([false, true]);
});

test('a path and a file URL name the same checkpoint', async () => {
  const checkpoint = newCheckpoint();
  const folder = path.join(checkpoint.config.checkpointLocation, 'a b%20#é');
  await using provider = await checkpoint.open({ checkpointLocation: folder });
  await commitRound(provider, 1);
  for (const checkpointLocation of [pathToFileURL(folder), pathToFileURL(folder).href]) {
    expect(await checkpoint.read(1, { checkpointLocation })).toEqual(stateAfter(1));
  }
});

test('reading creates nothing', async () => {
  const checkpoint = newCheckpoint();
  expect(await checkpoint.read()).toEqual({});
  expect(fs.existsSync(checkpoint.config.checkpointLocation)).toBe(false);
});

test("a store's name never leaves its folder", async () => {
  const checkpoint = newCheckpoint();
  await using provider = await checkpoint.open();
  await provider.transact({ storeName: '../A\0' }, () => {});
  expect(fs.readdirSync(path.dirname(checkpoint.folder))).toEqual(['0-0-%2E%2E%2F%41%00']);
});

test('a location that cannot be used is named', async () => {
  await expect(createProvider({ checkpointLocation: 'hdfs://host/path' })).rejects.toMatchObject({
    code: 'INVALID_CONFIG',
  });
  await using provider = await createProvider({ checkpointLocation: __filename });
  await expect(provider.getStore({})).rejects.toMatchObject({
    code: 'UNAVAILABLE',
    message: expect.stringContaining(__filename),
  });
});

test('a checkpoint that is deleted under its owner is an error, not an empty state', async () => {
  const checkpoint = newCheckpoint();
  await using provider = await checkpoint.open();
  await commitRound(provider, 1);
  await provider.doMaintenance();
  fs.rmSync(checkpoint.config.checkpointLocation, { recursive: true });
  await expect(commitRound(provider, 2)).rejects.toMatchObject({ code: 'VERSION_NOT_FOUND' });
});

test('files that take many reads come back whole', async () => {
  const checkpoint = newCheckpoint({ minBatchesToRetain: 1 });
  const state = Object.fromEntries(
    [5, 14, 1, 9].map((mebibytes) => [mebibytes, `${mebibytes}.`.repeat(mebibytes * 2 ** 19)]),
  );
  const metadata = 'm'.repeat(100_000);
  {
    await using provider = await checkpoint.open();
    await provider.transact({}, (store) => store.putMany(Object.entries(state)).then(() => store.commit({ metadata })));
    await provider.doMaintenance();
  }
  await using provider = await checkpoint.open();
  expect((await provider.describe({})).metadata === metadata).toBe(true);
  expect(Object.entries(await checkpoint.read()).map(([key, value]) => value === state[key])).toEqual([
    true,
    true,
    true,
    true,
  ]);
});
