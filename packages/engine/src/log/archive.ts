import { HeapFiles, type CheckpointFiles } from '@statekeep/checkpoint';
import { builtInBackend } from '@statekeep/core/for-packages';
import { encodeRecord, listNumbers, pathIn, readRecord, readUnlessDamaged, unlessDamaged } from './log-files';
import { formatOf, type BatchRecord, type LogEntry, type QueryRecord } from './records';

// A server can fall back to a snapshot from long before the log's first entry. That state is of use only with its
// batch's offsets, so the log packs what it prunes into files of many batches, each named for its last one.

export const ARCHIVE_FOLDER = 'archive';
/** How far back it reaches. */
const ARCHIVED_BATCHES = 10_000;

export type CommittedEntry = Pick<LogEntry, 'query' | 'partialOffsets'> & { readonly batch: BatchRecord };

/** State in the checkpoint's own files cannot fall behind the log beside it. */
export function needsArchive(files: CheckpointFiles, { config, operators }: QueryRecord): boolean {
  const onServer = builtInBackend(config['providerClass'])?.inCheckpoint !== true;
  return onServer && operators.length > 0 && !(files instanceof HeapFiles);
}

/** Archives the batches of the log's entries from `first` up to, and not including, `end`. */
export async function archiveEntries(files: CheckpointFiles, first: number, end: number): Promise<void> {
  const entries: CommittedEntry[] = [];
  for (let number = end - 1; number >= first;) {
    const entry = await readUnlessDamaged(files, number);
    if (entry?.batch !== undefined)
      entries.push({ query: entry.query, batch: entry.batch, partialOffsets: entry.partialOffsets });
    number = entry?.after ?? number - 1;
  }
  const last = entries[0]?.batch.batchId;
  if (last === undefined) return;
  await files.create(pathIn(ARCHIVE_FOLDER, last), encodeRecord(entries, Math.max(...entries.map(formatOf))));
  for (const old of await listNumbers(files, ARCHIVE_FOLDER))
    if (old < last - ARCHIVED_BATCHES) await files.remove(pathIn(ARCHIVE_FOLDER, old));
}

/** A batch with all of its offsets, unless the archive lacks it or one of the batches that its offsets add to. */
export async function readArchived(files: CheckpointFiles, batchId: number): Promise<CommittedEntry | undefined> {
  let whole: CommittedEntry | undefined;
  let next = batchId;
  for await (const { query, batch, partialOffsets } of archivedFrom(files, batchId)) {
    // Files overlap if a query crashed just after it wrote one.
    if (batch.batchId > next) continue;
    if (batch.batchId < next--) return undefined;
    const offsets = [...batch.offsets, ...(whole?.batch.offsets ?? [])];
    whole = { query: whole?.query ?? query, batch: { ...(whole?.batch ?? batch), offsets } };
    if (partialOffsets !== true) return whole;
  }
  return undefined;
}

/** Newest first, from the file that would hold `batchId`. */
async function* archivedFrom(files: CheckpointFiles, batchId: number): AsyncGenerator<CommittedEntry> {
  const names = await listNumbers(files, ARCHIVE_FOLDER);
  for (const name of names.slice(0, names.findIndex((last) => last >= batchId) + 1).reverse())
    yield* (await unlessDamaged(readRecord<CommittedEntry[]>(files, pathIn(ARCHIVE_FOLDER, name)))) ?? [];
}
