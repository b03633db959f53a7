import { readdirSync, writeFileSync } from 'node:fs';
import { openCheckpointFiles } from '@statekeep/checkpoint';
import { readArchived } from '../src/log/archive';
import { QueryLog } from '../src/log/query-log';
import { newFolder } from './rig';

/** Logs and prunes batches as a query does. Each reads its own id, and every 20th has all the offsets so far. */
async function logged(providerClass: string, batchIds: number[]) {
  const checkpointLocation = newFolder();
  const files = await openCheckpointFiles({ checkpointLocation });
  const operator = { kind: 'aggregate', parameters: {}, schema: {}, stores: [] } as never;
  const query = { id: 'q', config: { providerClass }, partitions: 1, operators: [operator] };
  const log = await QueryLog.claim(files, () => query);
  for (const [i, batchId] of batchIds.entries()) {
    if (i % 10 === 0) await log.prune(batchIds[i - 5] ?? -1);
    const offsets = i % 20 === 0 ? batchIds.slice(0, i + 1) : [batchId];
    const batch = { batchId, time: batchId, offsets, watermarks: [], commitIds: {} };
    await log.append({ batch, partialOffsets: i % 20 === 0 ? undefined : true });
  }
  return { files, checkpointLocation };
}

const range = (from: number, count: number) => Array.from({ length: count }, (_, i) => from + i);

test('a pruned batch is found with all its offsets, and damage costs only its own file', async () => {
  const { files, checkpointLocation } = await logged('redis', range(0, 71));
  for (const batchId of range(0, 60))
    expect((await readArchived(files, batchId))?.batch).toMatchObject({ batchId, offsets: range(0, batchId + 1) });
  expect(await readArchived(files, 60)).toBeUndefined();

  writeFileSync(`${checkpointLocation}/archive/000000000039`, 'x');
  const found = await Promise.all([19, 20, 39, 40].map((batchId) => readArchived(files, batchId)));
  expect(found.map((entry) => entry?.batch.batchId)).toEqual([19, undefined, undefined, 40]);
});

test('the archive lets go of what is more than 10,000 batches old', async () => {
  const { checkpointLocation } = await logged('redis', [...range(0, 40), ...range(10_010, 31)]);
  expect(readdirSync(`${checkpointLocation}/archive`).map(Number)).toEqual([39, 10_029]);
});

test('state in files needs none', async () => {
  expect(readdirSync((await logged('rocksdb', range(0, 31))).checkpointLocation)).toEqual(['log']);
});
