import type { CheckpointFiles } from '@statekeep/core/internal';
import type { OperatorHint, SparkCheckpoint, SparkOperator } from './api';
import { openForTools } from './checkpoint';

/** The caller keeps `location` open for as long as the checkpoint is in use, and closes it. */
export async function openSparkCheckpoint(
  location: CheckpointFiles,
  hints: readonly OperatorHint[] = [],
): Promise<SparkCheckpoint> {
  const checkpoint = await openForTools(location, hints);
  return {
    lastCommittedBatchId: checkpoint.lastCommittedBatchId,
    batchIds: checkpoint.batchIds,
    async batch(batchId) {
      const { id, conf, provider, watermarkMs, operators } = await checkpoint.batch(batchId);
      return { id, conf, provider, watermarkMs, operators: operators.map(publicPart) };
    },
  };
}

/** Types alone would not keep JavaScript from leaning on the rest. */
function publicPart({ id, name, partitions, stores }: SparkOperator): SparkOperator {
  return {
    ...{ id, name, partitions },
    stores: stores.map((store) => ({
      name: store.name,
      keySchema: store.keySchema,
      valueSchema: store.valueSchema,
      rows: (partition) => store.rows(partition),
      changes: (partition) => store.changes(partition),
    })),
  };
}
