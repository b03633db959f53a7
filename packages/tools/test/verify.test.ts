import { readFileSync, rmSync } from 'node:fs';
import { openCheckpointFiles } from '@statekeep/checkpoint';
import { createProvider } from '@statekeep/core';
import { read, rescale, savepoint, verify } from '@statekeep/tools';
import { writeCheckpoint } from '../../engine/src/log/query-log';
import { readCheckpoint } from '../../engine/src/log/read-log';
import { all, checkpointOf, counting, damage, digestOf, filesIn, newPath, run, stateOf, withCode } from './rig';

const BATCHES = [
  ['a', 'b'],
  ['a', 'c'],
  ['a', 'b', 'c', 'd'],
];
const lastDelta = (checkpoint: string) =>
  filesIn(`${checkpoint}/state/0-1-default`).findLast((file) => file.endsWith('.delta'))!;

test('a sound checkpoint has no problems', async () => {
  expect(await verify(await checkpointOf(counting(BATCHES)))).toEqual({ ok: true, lastWholeBatchId: 2, problems: [] });
});

test.each([
  ['state file', lastDelta],
  ['log entry', (checkpoint: string) => filesIn(`${checkpoint}/log`).at(-1)!],
])('a damaged last %s is named, and a query goes on from a savepoint of the last whole batch', async (_, fileIn) => {
  const checkpoint = await checkpointOf(counting(BATCHES));
  const file = fileIn(checkpoint);
  damage(file);
  const before = digestOf(checkpoint);
  const { ok, problems, lastWholeBatchId } = await verify(checkpoint);
  expect([ok, lastWholeBatchId, problems[0]]).toEqual([false, 1, expect.stringContaining(file)]);

  await expect(all(read(checkpoint))).rejects.toEqual(withCode('CORRUPT', file));
  await expect(savepoint(checkpoint, newPath())).rejects.toEqual(withCode('CORRUPT', file));
  expect(await stateOf(checkpoint, { batch: 1, config: { salvage: true } })).toEqual({ a: 2, b: 1, c: 1 });
  const { location } = await savepoint(checkpoint, newPath(), { batch: 1 });
  await run(counting(BATCHES), location);
  expect(await stateOf(location)).toEqual({ a: 3, b: 2, c: 2, d: 1 });
  expect(digestOf(checkpoint)).toBe(before);
});

test("a query's working copy does not hide a file that is gone", async () => {
  const config = { providerClass: 'rocksdb', 'rocksdb.localDir': newPath('local') };
  const checkpoint = await checkpointOf(counting(BATCHES), config);
  const file = filesIn(`${checkpoint}/state/0-1-default`).at(-2)!;
  rmSync(file);
  const found = await verify(checkpoint, { config });
  expect(found).toMatchObject({ ok: false, lastWholeBatchId: 0 });
  expect(found.problems[0]).toContain(file);
});

test('a gap in the log is named, though the last batch is whole', async () => {
  const checkpoint = await checkpointOf(counting(BATCHES));
  const file = filesIn(`${checkpoint}/log`).find((one) => readFileSync(one, 'utf8').includes('"open":{"batchId":1'))!;
  rmSync(file);
  expect(await verify(checkpoint)).toEqual({
    ok: false,
    lastWholeBatchId: 2,
    problems: [expect.stringContaining(`${file} is missing`)],
  });
});

test('a lost store leaves no batch whole', async () => {
  const checkpoint = await checkpointOf(counting(BATCHES));
  rmSync(`${checkpoint}/state/0-0-default`, { recursive: true });
  expect(await verify(checkpoint)).toEqual({
    ok: false,
    lastWholeBatchId: null,
    problems: [expect.stringContaining('Batch 2 cannot be read')],
  });
});

test('keys in the wrong partition are found, and rescale puts them right', async () => {
  const sound = await checkpointOf(counting([['a', 'b', 'c', 'd']]));
  const { query, batch } = (await readCheckpoint(await openCheckpointFiles({ checkpointLocation: sound })))!;
  const rows = await all(read(sound));
  const config = { checkpointLocation: newPath() };
  await using provider = await createProvider(config);
  for (const partitionId of [0, 1])
    await provider.restore({ partitionId }, 1, partitionId === 0 ? rows : [], {
      commitId: batch!.commitIds[`0/${partitionId}/default`],
    });
  await writeCheckpoint(await openCheckpointFiles(config), query, batch);

  const strays = rows.filter(({ partition }) => partition === 1);
  expect((await verify(config.checkpointLocation)).problems).toEqual([
    expect.stringMatching(`0/0/default has keys of other partitions.*: ${strays.length}, such as '${strays[0].key}'`),
  ]);
  const { location } = await rescale(config.checkpointLocation, newPath(), { partitions: 2 });
  expect(await all(read(location))).toEqual(rows);
});
