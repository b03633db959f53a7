import { isSparkCheckpoint, openForTools, type ToolBatch } from '@statekeep/spark/for-tools';
import type { Format, Part } from '../format';
import { copySpark } from './copy';
import { checkHints, hintsOf } from './hints';
import { layoutOf, NO_LAYOUT, storeOf } from './layout';

export const openSpark: Format = async (source) => {
  if (!(await isSparkCheckpoint(source.files))) return undefined;
  const hints = hintsOf(source);
  const checkpoint = await openForTools(source.files, hints);
  const { batchIds, lastCommittedBatchId, lastBegunBatchId } = checkpoint;

  // The tools ask for one batch many times over, and then perhaps for the next.
  let latest: ToolBatch | undefined;
  const batchAt = async (id: number) => (latest = latest?.id === id ? latest : await checkpoint.batch(id));
  const storeAt = async (id: number, part: Part) => storeOf(await batchAt(id), part).store;

  return {
    format: 'spark',
    batches: batchIds,
    unconfirmed: lastCommittedBatchId === undefined && batchIds.length > 0,

    async describe(id) {
      if (id === undefined) return NO_LAYOUT;
      const batch = await batchAt(id);
      checkHints(source, hints, batch);
      return layoutOf(batch);
    },

    async measure(id, part) {
      const { keys, bytes } = await (await storeAt(id, part)).measure(part.partitionId);
      return { numKeys: keys, sizeBytes: bytes };
    },

    async *read(id, part) {
      yield* (await storeAt(id, part)).rows(part.partitionId);
    },

    async *changes(id, part) {
      yield* (await storeAt(id, part)).changes(part.partitionId);
    },

    async verify(progress) {
      progress.start('Checking rows');
      const { problems, lastWholeBatchId, withoutSchema } = await checkpoint.verify((rows) => progress.advance(rows));
      for (const id of withoutSchema)
        source.warn(
          `Operator ${id} records no schema, so only its files were checked. Give --key-schema and --value-schema to check its rows.`,
        );
      if (lastWholeBatchId !== undefined && (await batchAt(lastWholeBatchId)).operators.length === 0)
        source.warn('The checkpoint holds no state. If its query has a stateful operator, the state folder is lost.');
      return { problems: problems.map(({ file, problem }) => `${file} ${problem}`), lastWholeBatchId };
    },

    async copy(id, target, edits, progress) {
      const { provider } = await copySpark(source, id, target, edits, progress);
      if (id === lastCommittedBatchId && (lastBegunBatchId ?? id) > id)
        source.warn(
          `Batch ${id + 1} began and did not commit. From the target Spark plans it anew, perhaps with more input, which a sink that already has that batch would skip. To be safe, let the query finish it first.`,
        );
      return { backend: provider };
    },

    [Symbol.asyncDispose]: () => Promise.resolve(),
  };
};
