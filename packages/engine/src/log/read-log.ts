import type { CheckpointFiles } from '@statekeep/checkpoint';
import { StateStoreError } from '@statekeep/core';
import { readArchived } from './archive';
import { damaged, DamagedLog, entryLog, listEntries, readEntry } from './log-files';
import type { BatchRecord, CheckpointRecord, NumberedEntry } from './records';

/** Whether the folder has an engine's log. It reads no file. */
export async function isCheckpoint(files: CheckpointFiles): Promise<boolean> {
  return (await listEntries(files)).length > 0;
}

export function readLastEntry(files: CheckpointFiles): Promise<NumberedEntry | undefined> {
  return entryLog(files).readLast();
}

/** An entry's batch with all of its offsets, which may take the entries before it. */
export async function wholeBatchOf(files: CheckpointFiles, entry: NumberedEntry): Promise<BatchRecord | undefined> {
  let batch = entry.batch;
  for (let later = entry; batch !== undefined && later.partialOffsets === true;) {
    const earlier = await readEntry(files, later.after);
    if (earlier === undefined) throw damaged(files, later.after, 'is missing');
    batch = { ...batch, offsets: [...(earlier.batch?.offsets ?? []), ...batch.offsets] };
    later = earlier;
  }
  return batch;
}

/**
 * Reads a checkpoint as it stands or, given `batchId`, as of that batch, or returns `undefined` if there is none.
 * It is safe beside a running query. An earlier batch can be read though later entries are damaged.
 */
export async function readCheckpoint(files: CheckpointFiles, batchId?: number): Promise<CheckpointRecord | undefined> {
  if (batchId === undefined) {
    const last = await readLastEntry(files);
    return last && { query: last.query, batch: await wholeBatchOf(files, last), open: last.open };
  }
  const { entries, problems } = await readRetained(files);
  const [newest] = entries;
  if (newest === undefined && problems.length === 0) return undefined;
  const logged = entries.find(({ batch }) => batch?.batchId === batchId);
  const entry = logged ?? (await readArchived(files, batchId));
  if (newest === undefined || entry === undefined) {
    const ids = batchIdsOf(entries);
    const kept = ids.length === 0 ? 'It has none' : `It has batches ${Math.min(...ids)} to ${Math.max(...ids)}`;
    const notFound = `The log in ${files.locate('')} has no committed batch ${batchId}. ${kept}.`;
    throw problems[0] ?? new StateStoreError('VERSION_NOT_FOUND', notFound);
  }
  // The operators are that batch's, but the state is wherever it is now.
  const { id, config } = newest.query;
  return { query: { ...entry.query, id, config }, batch: logged ? await wholeBatchOf(files, logged) : entry.batch };
}

/**
 * The committed batches in the log, in order, and a line for each entry that is damaged or missing.
 * The log may go back further than the state does: a batch is retained if its stores still have version `batchId + 1`.
 */
export async function listBatches(files: CheckpointFiles): Promise<{ batchIds: number[]; problems: string[] }> {
  const { entries, problems } = await readRetained(files);
  return { batchIds: batchIdsOf(entries), problems: problems.map(({ finding }) => finding) };
}

function batchIdsOf(entries: readonly NumberedEntry[]): number[] {
  return entries.flatMap(({ batch }) => batch?.batchId ?? []).reverse();
}

/** The last entry of each batch, newest first. Superseded entries are only checked for damage. */
async function readRetained(files: CheckpointFiles) {
  const numbers = await listEntries(files);
  const entries: NumberedEntry[] = [];
  const problems: DamagedLog[] = [];
  const listed = new Set(numbers);
  for (let number = numbers.at(-1) ?? -1; number >= (entries[0]?.first ?? numbers[0] ?? 0); number--) {
    const superseded = number > (entries.at(-1)?.after ?? Infinity);
    if (superseded && !listed.has(number)) continue;
    try {
      const entry = await readEntry(files, number);
      if (superseded) continue;
      if (entry !== undefined) entries.push(entry);
      else if (await wasPruned(files, number, entries[0])) break;
      else problems.push(damaged(files, number, 'is missing'));
    } catch (error) {
      if (!(error instanceof DamagedLog)) throw error;
      problems.push(error);
    }
  }
  return { entries, problems };
}

async function wasPruned(files: CheckpointFiles, number: number, newest: NumberedEntry | undefined): Promise<boolean> {
  const last = (await listEntries(files)).at(-1) ?? 0;
  return last !== newest?.number && ((await readEntry(files, last))?.first ?? Infinity) > number;
}
