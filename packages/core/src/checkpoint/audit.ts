import { ignore } from '../mutex';
import { DamagedFile, MissingFile, orDamage } from './frames';
import { START, type LogFolder, type Position } from './log-folder';

export interface Audit {
  readonly damage: DamagedFile[];
  /** The last position whose rows the files can still give. */
  readonly lastWhole: Position;
}

/** Reads every file of a log. It is safe beside a writer: a file that is pruned meanwhile is no damage. */
export async function auditLog(folder: LogFolder): Promise<Audit> {
  const listing = await folder.list();
  const damage: DamagedFile[] = [];
  async function check<T>(read: () => Promise<T>): Promise<T | undefined> {
    const outcome = await orDamage(read);
    if (!(outcome instanceof DamagedFile)) return outcome;
    damage.push(outcome);
    return undefined;
  }

  const starts = [{ position: START, through: 0 }];
  for (const number of listing.snapshots) {
    const start = await check(() => folder.readSnapshot(number, ignore));
    if (start !== undefined) starts.push(start);
  }

  // Below the oldest snapshot a gap is only pruning, or a stale owner's stray file.
  const last = Math.max(listing.deltas.at(-1) ?? 0, listing.snapshots.at(-1) ?? 0);
  const needed = listing.snapshots[0] ?? 1;
  const numbers = [
    ...listing.deltas.filter((number) => number < needed),
    ...Array.from({ length: last - needed + 1 }, (_, i) => needed + i),
  ];
  const deltas = new Map<number, Position>();
  for (const number of numbers) {
    const position = (await check(() => folder.readDelta(number)))?.position;
    const parent = deltas.get(number - 1);
    if (position !== undefined && parent !== undefined && number > needed && position.parent !== parent.id) {
      damage.push(new DamagedFile(folder.files, folder.deltaPath(number), 'does not follow the delta before it'));
    } else if (position !== undefined) deltas.set(number, position);
  }

  let lastWhole = START;
  for (const start of starts) {
    let { position } = start;
    for (let next = deltas.get(position.number + 1); next?.parent === position.id; next = deltas.get(next.number + 1))
      position = next;
    if (position.number >= start.through && position.number > lastWhole.number) lastWhole = position;
  }

  const [oldestNow = 0] = (await folder.list()).snapshots;
  const pruned = (file: DamagedFile) =>
    file instanceof MissingFile && parseInt(file.path.slice(folder.path.length + 1), 10) < oldestNow;
  return { damage: damage.filter((file) => !pruned(file)), lastWhole };
}
