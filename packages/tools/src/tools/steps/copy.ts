import type { CheckpointLayout, Edits, OpenedCheckpoint } from '../../formats/format';
import { progressOf, type BatchOptions } from './options';
import { chooseBatch } from './selection';
import { withTarget } from './with-target';

export interface CopyOptions extends BatchOptions {
  /** For Spark: the fields of the key that decide its partition, where they cannot be found out. */
  partitionColumns?: readonly string[] | undefined;
}

export const COPY_OPTIONS = ['batch', 'partitionColumns'] as const;

export interface Copy {
  /** The target's absolute path or URL. */
  location: string;
  /** A query on the target goes on after this batch. */
  batchId: number;
  /** The backend, or Spark's provider, that it is written for. */
  backend: string;
}

/** What savepoint, write, rescale and migrate share: each is a copy of one batch, with some edits. */
export async function copyCheckpoint(
  source: { checkpoint: OpenedCheckpoint; location: string },
  target: string,
  options: CopyOptions,
  editsFor: (layout: CheckpointLayout) => Edits,
  { mayBootstrap = false } = {},
): Promise<Copy> {
  const { checkpoint } = source;
  const isUnstarted = mayBootstrap && checkpoint.batches.length === 0 && options.batch === undefined;
  const bootstrap = isUnstarted ? checkpoint.bootstrap?.bind(checkpoint) : undefined;
  const batchId = bootstrap ? 0 : chooseBatch(checkpoint, options.batch);
  const layout = await checkpoint.describe(bootstrap ? undefined : batchId);
  const edits = { partitionColumns: options.partitionColumns, ...editsFor(layout) };
  const copy = bootstrap ?? checkpoint.copy.bind(checkpoint, batchId);
  const written = await withTarget(target, source.location, options, (place) =>
    copy(place, edits, progressOf(options)),
  );
  return { ...written, batchId };
}
