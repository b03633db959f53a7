import { createProvider, jsonCodec } from '@statekeep/core';
import { changes, inspect, read, savepoint, verify } from '@statekeep/tools';
import { all, damage, filesIn, newPath, withCode } from './rig';

/** Partition 0 is at version 3, partition 1 has nothing, and partition 2 is at version 1. */
async function unevenStores(): Promise<string> {
  const checkpointLocation = newPath();
  await using provider = await createProvider({ checkpointLocation });
  const options = { keyCodec: jsonCodec, valueCodec: jsonCodec };
  for (const n of [1, 2, 3]) await provider.transact({}, (store) => store.put({ id: 'a' }, { n }), options);
  await provider.transact({ partitionId: 2 }, (store) => store.put({ id: 'b' }, { n: 9 }), options);
  return checkpointLocation;
}

test('stores with no log are read each at its own version', async () => {
  const location = await unevenStores();
  expect(await inspect(location)).toMatchObject({
    ...{ format: 'statekeep-stores', lastCommittedBatchId: 2, stateVersion: null },
    operators: [{ id: 0, partitions: 3, details: { versions: '0: 3, 2: 1' }, stores: [{ numKeys: 2 }] }],
  });
  expect(await all(read(location))).toEqual([
    { partition: 0, key: { id: 'a' }, value: { n: 3 } },
    { partition: 2, key: { id: 'b' }, value: { n: 9 } },
  ]);
  expect(await all(read(location, { batch: 1, key: 'a' }))).toMatchObject([{ value: { n: 2 } }]);
  expect(await all(changes(location, { from: 2 }))).toMatchObject([{ batch: 2, partition: 0, value: { n: 3 } }]);
  await expect(savepoint(location, newPath())).rejects.toEqual(withCode('INVALID_ARGUMENT', "no engine's log"));
});

test('verify finds their damaged files', async () => {
  const location = await unevenStores();
  const onWarning = jest.fn();
  expect(await verify(location, { onWarning })).toEqual({ ok: true, lastWholeBatchId: 2, problems: [] });
  expect(onWarning).toHaveBeenCalledWith(expect.stringContaining("no engine's log"));
  const file = filesIn(`${location}/state/0-2-default`).at(-1)!;
  damage(file);
  expect(await verify(location, { onWarning })).toMatchObject({ ok: false, problems: [expect.stringContaining(file)] });
});
