import type { Bytes, Row } from '@statekeep/core';
import { DamagedFile, MissingFile, orDamage } from './frames';
import {
  deltaBehind,
  holdsNoRows,
  lastNumberIn,
  originOf,
  START,
  type LogFolder,
  type LogPosition,
} from './log-folder';

export interface Audit {
  readonly damage: DamagedFile[];
  /** The last position whose rows the files can still give. */
  readonly lastWhole: () => Promise<LogPosition>;
}

/** A place to start a replay from: a sound snapshot, or a delta that needs none before it. */
interface Start {
  readonly position: LogPosition;
  readonly through: number;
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

  const starts: Start[] = [];
  let pointers = new Pointers();
  for (const number of listing.snapshots) {
    const own = new Pointers();
    const start = await check(() =>
      folder.readSnapshot(number, (page) => own.apply(page.generation, page.table === 'history' ? page.rows : [])),
    );
    if (start === undefined) continue;
    starts.push(start);
    pointers = own;
  }

  // From the oldest snapshot on, every delta is needed. Before it, only those that hold history.
  const last = lastNumberIn(listing);
  const first = listing.snapshots[0] ?? (await firstWithoutSnapshot(folder, listing.deltas[0]));
  const deltas = new Map<number, LogPosition>();
  for (let number = first; number <= last; number++) {
    const delta = await check(() => folder.readDelta(number));
    if (delta === undefined) continue;
    const { changes } = delta;
    const position = headless(delta.position);
    if (position.parent === (deltas.get(number - 1)?.id ?? position.parent)) deltas.set(number, position);
    else damage.push(new DamagedFile(folder.files, folder.deltaPath(number), 'does not follow the delta before it'));
    if (number > (starts.at(-1)?.position.number ?? 0))
      pointers.apply(changes.generation, changes.rows.history, changes.discard);
  }
  for (const number of new Set([...listing.deltas, ...pointers.deltas()])) {
    const delta = number < first ? await check(() => folder.readDelta(number)) : undefined;
    if (delta !== undefined) deltas.set(number, headless(delta.position));
  }
  for (const position of deltas.values())
    if (originOf(position) === position.number) starts.push({ position, through: 0 });

  const now = await folder.list();
  // The log was erased meanwhile.
  if (lastNumberIn(now) < last) return auditLog(folder);
  const prunedBelow =
    now.deltas.at(-1) === listing.deltas.at(-1) && now.snapshots[0] === listing.snapshots[0]
      ? 0
      : (now.snapshots[0] ?? 0);
  const pruned = (file: DamagedFile) =>
    file instanceof MissingFile && parseInt(file.path.slice(folder.path.length + 1), 10) < prunedBelow;
  const whole = furthest(starts, deltas);
  return {
    damage: damage.filter((file) => !pruned(file)),
    lastWhole: async () =>
      whole === deltas.get(whole.number) ? (await folder.readDelta(whole.number)).position : whole,
  };
}

/** A head holds its version's metadata, which is too much to keep for every delta. */
function headless(position: LogPosition): LogPosition {
  return { ...position, head: undefined };
}

/** A log whose erasure was cut short starts at a record that has no rows, and needs none before it. */
async function firstWithoutSnapshot(folder: LogFolder, oldest = 1): Promise<number> {
  const position = oldest === 1 ? undefined : await orDamage(() => folder.positionIn(folder.deltaPath(oldest)));
  const isEmpty = position !== undefined && !(position instanceof DamagedFile) && holdsNoRows(position);
  return isEmpty ? oldest : 1;
}

function furthest(starts: readonly Start[], deltas: ReadonlyMap<number, LogPosition>): LogPosition {
  let best = START;
  for (const { position, through } of starts) {
    let end = position;
    while (deltas.get(end.number + 1)?.parent === end.id) end = deltas.get(end.number + 1) as LogPosition;
    if (end.number >= through && end.number > best.number) best = end;
  }
  return best;
}

/** Follows which deltas the `history` rows point into. */
class Pointers {
  private readonly generations = new Map<string, Map<Bytes, number | undefined>>();

  apply(generation: string, history: readonly Row[], discard: readonly string[] = []): void {
    const rows = this.generations.get(generation) ?? new Map<Bytes, number | undefined>();
    this.generations.set(generation, rows);
    for (const [key, value] of history) rows.set(key, deltaBehind(value));
    for (const dead of discard) this.generations.delete(dead);
  }

  deltas(): number[] {
    return [...this.generations.values()].flatMap((rows) =>
      [...rows.values()].filter((number) => number !== undefined),
    );
  }
}
