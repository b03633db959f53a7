import * as spark from '../src';
import { counts, made, sorted, useFolders } from './checkpoints';

const newFolder = useFolders();

test('the public interface reads, and has nothing that only the tools need', async () => {
  await using checkpoint = await spark.openSparkCheckpoint(await made(newFolder(), counts(5), { partitions: 1 }));
  const batch = await checkpoint.batch();
  const [operator] = batch.operators;
  const [store] = operator.stores;
  expect([spark, checkpoint, batch, operator, store].map((part) => Object.keys(part).join(' '))).toEqual([
    'openSparkCheckpoint',
    'lastCommittedBatchId batchIds batch close',
    'id conf provider watermarkMs operators',
    'id name partitions stores',
    'name keySchema valueSchema rows changes',
  ]);
  for (const pages of [store.rows(0), store.changes(0)]) {
    const rows = [];
    for await (const page of pages) rows.push(...page);
    expect(sorted(rows)).toEqual(sorted(counts(5)));
  }
});
