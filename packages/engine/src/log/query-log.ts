import { randomUUID } from 'node:crypto';
import type { CheckpointFiles } from '@statekeep/checkpoint';
import { StateStoreError } from '@statekeep/core';
import { invalidArgument } from '@statekeep/core/for-packages';
import { ARCHIVE_FOLDER, archiveEntries, needsArchive } from './archive';
import { encodeRecord, entryLog, listEntries, LOG_FOLDER, readUnlessDamaged } from './log-files';
import { readLastEntry } from './read-log';
import {
  formatOf,
  type BatchRecord,
  type CheckpointRecord,
  type LogEntry,
  type NumberedEntry,
  type OpenBatch,
  type QueryRecord,
} from './records';

export type EntryContent = Omit<LogEntry, 'token' | 'first' | 'after'>;

/** How many superseded entries a start leaves, for readers that have just listed them. */
const SPARE_ENTRIES = 8;

/** Makes a folder that has no log into a checkpoint, as of `batch`. It is one atomic write, so do it last. */
export async function writeCheckpoint(
  files: CheckpointFiles,
  query: QueryRecord,
  batch?: BatchRecord,
  open?: OpenBatch,
): Promise<void> {
  if (
    (await listEntries(files)).length > 0 ||
    (await append(files, undefined, { query, batch, open }, 0)) === undefined
  )
    throw invalidArgument(`${files.locate('')} already has a checkpoint. Choose a new location.`);
}

/** The owner's end of a query's `NumberedLog`, which is both its offset log and its commit log. */
export class QueryLog {
  private first: number;
  /** Where `prune` goes on reading. */
  private examined: number;

  private constructor(
    private readonly files: CheckpointFiles,
    private last: NumberedEntry,
  ) {
    this.first = this.examined = last.first;
  }

  /** Takes the log over. `adopt` sees its last entry, perhaps several times, and says what to record or throws. */
  static async claim(
    files: CheckpointFiles,
    adopt: (last: CheckpointRecord | undefined) => QueryRecord,
  ): Promise<QueryLog> {
    for (;;) {
      const last = await readLastEntry(files);
      const entry = await append(files, last, { ...last, query: adopt(last) }, last?.first ?? 0);
      if (entry === undefined) continue;
      // If entries follow it, its number was free only because a start had removed it as superseded.
      const numbers = await listEntries(files);
      if (numbers.at(-1) !== entry.number) continue;
      // A query that is started again and again with no batch to commit never prunes. The first of these entries is a
      // commit, whose writer also wrote the one before it, so no stalled owner has its place just before the gap.
      await entryLog(files).prune(numbers.filter((number) => number > entry.after).slice(0, -1 - SPARE_ENTRIES));
      await files.removeUnfinished(LOG_FOLDER);
      if (needsArchive(files, entry.query)) await files.removeUnfinished(ARCHIVE_FOLDER);
      return new QueryLog(files, entry);
    }
  }

  get entry(): NumberedEntry {
    return this.last;
  }

  /** Records the last entry again, with some parts changed. */
  async append(changes: Partial<EntryContent>): Promise<void> {
    const entry = await append(this.files, this.last, { ...this.last, ...changes }, this.first);
    if (entry === undefined) throw takenOver(this.files);
    this.last = entry;
  }

  /** Throws `FENCED` if another process has taken over. */
  async confirm(): Promise<void> {
    if (!(await entryLog(this.files).endsAt(this.last))) throw takenOver(this.files);
  }

  /** Deletes what the log has disowned, and has the next entry disown what batches from `batchId` on do not need. */
  async prune(batchId: number): Promise<void> {
    const numbers = await listEntries(this.files);
    await entryLog(this.files).prune(numbers.filter((number) => number < this.last.first));

    let { first } = this;
    for (const number of numbers.filter((one) => one >= this.examined && one <= this.last.number)) {
      this.examined = number;
      const entry = await readUnlessDamaged(this.files, number);
      if (entry?.batch === undefined) continue;
      if (entry.batch.batchId > batchId) break;
      if (entry.partialOffsets !== true) first = Math.max(first, entry.after + 1);
    }
    if (needsArchive(this.files, this.last.query)) await archiveEntries(this.files, this.first, first);
    this.first = first;
  }
}

export function takenOver(files: CheckpointFiles): StateStoreError {
  const message = `Another process has taken over the checkpoint ${files.locate('')}, so this query has stopped. Run one query on each checkpoint: let the other go on, or stop it and start this one again.`;
  return new StateStoreError('FENCED', message);
}

/** Returns `undefined` if someone else has written after `previous`. */
async function append(
  files: CheckpointFiles,
  previous: NumberedEntry | undefined,
  { query, batch, partialOffsets, open }: EntryContent,
  first: number,
): Promise<NumberedEntry | undefined> {
  const repeats = previous !== undefined && previous.batch?.batchId === batch?.batchId;
  const after = repeats ? previous.after : (previous?.number ?? -1);
  const content = { token: randomUUID(), first, after, query, batch, partialOffsets, open };
  const entry = { ...content, number: (previous?.number ?? -1) + 1 };
  return (await entryLog(files).append(previous, entry, encodeRecord(content, formatOf(content)))) === 'appended'
    ? entry
    : undefined;
}
