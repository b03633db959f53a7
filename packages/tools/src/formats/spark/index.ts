import { isSparkCheckpoint, openSparkCheckpoint, type SparkBatch } from '@statekeep/spark';
import type { Format, Part } from '../format';
import { copySpark } from './copy';
import { hintsOf } from './hints';
import { layoutOf, NO_LAYOUT, storeOf } from './layout';

export const openSpark: Format = async (source) => {
  if (!(await isSparkCheckpoint(source.files))) return undefined;
  const checkpoint = await openSparkCheckpoint(source.files, hintsOf(source));
  const { batchIds, lastCommittedBatchId } = checkpoint;

  // The tools ask for one batch many times over, and then perhaps for the next.
  let latest: SparkBatch | undefined;
  const batchAt = async (id: number) => (latest = latest?.id === id ? latest : await checkpoint.batch(id));
  const storeAt = async (id: number, part: Part) => storeOf(await batchAt(id), part).store;

  return {
    format: 'spark',
    batches: batchIds,
    unconfirmed: lastCommittedBatchId === undefined && batchIds.length > 0,

    describe: async (id) => (id === undefined ? NO_LAYOUT : layoutOf(await batchAt(id))),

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
      return { problems: problems.map(({ file, problem }) => `${file} ${problem}`), lastWholeBatchId };
    },

    copy: async (id, target, edits, progress) => ({
      backend: (await copySpark(source, id, target, edits, progress)).provider,
    }),

    [Symbol.asyncDispose]: () => Promise.resolve(),
  };
};
