import { StateStoreError, type Bytes } from '@statekeep/core';
import { DamagedFile, orDamage } from './frames';
import { type LogFolder, type LogPosition } from './log-folder';

// Erasing a dropped store deletes its last record, so its next log starts at 1 again. A stray record of the old log
// would then lie above the new log's end, and hide it. Three rules keep such a record from being written:
//
//   1. Core erases a store only if no other provider has ever owned it. The only writer that can be stalled is then a takeover.
//   2. A takeover looks at the log once more after its temporary file exists, and before it links that file.
//   3. Whoever erases a log, or starts one, first deletes the temporary files. That sends a stalled takeover back to rule 2.
//
// Nothing stops a request that is on its way to an object store, so only a local folder is ever erased.

/** Deletes a log that is pruned down to the one record with this head. A takeover that gets in first keeps the folder. */
export async function eraseLog(folder: LogFolder, head: Bytes): Promise<void> {
  if (!folder.isErasable) return;
  await folder.files.removeUnfinished(folder.path);
  const { deltas, snapshots } = await folder.list();
  const last = await folder.deltas.readLast();
  if (last?.head !== head || [...deltas, ...snapshots].some((number) => number !== last.number)) return;
  await folder.files.removeFolder?.(folder.path, [folder.snapshotPath(last.number), folder.deltaPath(last.number)]);
}

/** The takeover's second look. */
export async function mayFollow(folder: LogFolder, previous: LogPosition): Promise<boolean> {
  if (previous.number > 0) return folder.deltas.holds(previous);
  // The first look spares the temporary files of a live log. The second sees a takeover that linked its file in between.
  if ((await folder.deltas.readLast()) !== undefined) return false;
  await folder.files.removeUnfinished(folder.path, folder.deltaPath(1));
  return (await folder.deltas.readLast()) === undefined;
}

/**
 * Release 0.1.0 does not keep rule 2. Its stray record could pass for the log's end, and the next owner would prune the true log.
 * It is told from a log that has lost a delta by having no generation in common with the delta below it.
 */
export async function refuseStrayEnd(folder: LogFolder, end: LogPosition): Promise<void> {
  if (!folder.isErasable || end.number <= 1) return;
  const headerOf = async (number: number) => {
    const found = await orDamage(() => folder.positionIn(folder.deltaPath(number)));
    return found instanceof DamagedFile ? undefined : found;
  };
  if ((await headerOf(end.number - 1))?.id === end.parent) return;
  const { deltas, snapshots } = await folder.list();
  const number = deltas.findLast((one) => one < end.number);
  if (number === undefined || snapshots.some((one) => one >= end.number)) return;
  const below = await headerOf(number);
  if (below === undefined || Object.keys(end.generations).some((one) => one in below.generations)) return;
  if (!(await folder.deltas.holds(end))) return;
  const [stray, hidden] = [end.number, number].map((one) => folder.files.locate(folder.deltaPath(one)));
  throw new StateStoreError(
    'CORRUPT',
    `${stray} does not follow ${hidden}. If this store was dropped and made again, a takeover that stalled has left the former: stop the processes that use the store, and move that file away. If not, run statekeep verify.`,
  );
}
