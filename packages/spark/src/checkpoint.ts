import type { CheckpointFiles } from '@statekeep/checkpoint';
import { StateStoreError } from '@statekeep/core';
import { invalidArgument } from '@statekeep/core/for-packages';
import type { ToolCheckpoint, ToolHint } from './api/tools';
import { SparkFiles } from './bytes/spark-files';
import { readBatch, readLogs } from './operators/logged-batch';
import { writeCheckpoint } from './rewrite/write-checkpoint';
import { verify } from './verify';

export async function isSparkCheckpoint(location: CheckpointFiles): Promise<boolean> {
  const files = new SparkFiles(location);
  // One file could be damaged, and verify must still get to say so.
  for (const log of ['offsets', 'commits'])
    for (const id of (await files.numbers(log)).slice(-2))
      if (/^v\d+\r?\n/.test((await files.find(`${log}/${id}`))?.toString('latin1', 0, 8) ?? '')) return true;
  return false;
}

export async function openForTools(
  location: CheckpointFiles,
  hints: readonly ToolHint[] = [],
): Promise<ToolCheckpoint> {
  const files = new SparkFiles(location);
  const logs = await readLogs(files);
  const { batchIds, commitIds, offsetIds } = logs;
  if (offsetIds.length === 0 && commitIds.length === 0)
    throw invalidArgument(
      `${files.locate('')} has no offsets. Give the checkpointLocation of a Spark query that has run.`,
    );

  return {
    lastCommittedBatchId: commitIds.at(-1),
    lastBegunBatchId: offsetIds.at(-1),
    batchIds,

    async batch(id = batchIds.at(-1)) {
      if (id === undefined || !batchIds.includes(id)) {
        const retained = id === undefined || batchIds.length === 0 ? undefined : `${batchIds[0]} to ${batchIds.at(-1)}`;
        throw new StateStoreError(
          'VERSION_NOT_FOUND',
          retained
            ? `${files.locate('')} has no committed batch ${id}. Use one from ${retained}.`
            : `${files.locate('')} has no committed batch. Let the query finish one first.`,
        );
      }
      const batch = await readBatch(files, logs, id, hints);
      const { conf, provider, operators, commit, offsets } = batch;
      return {
        id,
        conf,
        provider,
        watermarkMs: Number(commit.json['nextBatchWatermarkMs'] ?? offsets.json['batchWatermarkMs'] ?? 0),
        operators,
        writeTo: (target, changes = {}) => writeCheckpoint(batch, new SparkFiles(target), changes),
      };
    },

    verify: (onProgress) => verify(files, logs, hints, onProgress),
  };
}
