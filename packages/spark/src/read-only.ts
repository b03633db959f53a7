import { openCheckpointFiles } from '@statekeep/checkpoint';
import { checkOptionNames, flattenConfig } from '@statekeep/core/for-packages';
import type { SparkCheckpoint, SparkCheckpointOptions, SparkOperator } from './api/public';
import { openForTools } from './checkpoint';

/** Opens the checkpoint in a folder or at a URL. */
export async function openSparkCheckpoint(
  location: string,
  options: SparkCheckpointOptions = {},
): Promise<SparkCheckpoint> {
  checkOptionNames('openSparkCheckpoint', options, ['hints', 'config']);
  const { hints = [], config = {} } = options;
  const files = await openCheckpointFiles({ ...flattenConfig(config), checkpointLocation: location });
  const checkpoint = await openForTools(files, hints).catch(async (error: unknown) => {
    await files.close();
    throw error;
  });
  return {
    lastCommittedBatchId: checkpoint.lastCommittedBatchId,
    batchIds: checkpoint.batchIds,
    async batch(batchId) {
      const { id, conf, provider, watermarkMs, operators } = await checkpoint.batch(batchId);
      return { id, conf, provider, watermarkMs, operators: operators.map(publicPart) };
    },
    close: () => files.close(),
    [Symbol.asyncDispose]: () => files.close(),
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
