import { ignore, indexRowsOf, noRows } from '@statekeep/core/for-checkpoint';
import { DamagedFile, orDamage } from '../log/frames';
import { originOf, type Delta, type LogFolder, type LogPosition } from '../log/log-folder';
import type { WorkingCopy } from './working-copy';

/** The starts of deltas are fetched ahead, which hides an object store's latency. */
const READ_AHEAD = 4;

/** Brings one store's rows in a working copy to a position in its log. */
export class Replay {
  /** Set when a snapshot could not be used, so that a new one is taken. */
  metDamage = false;

  constructor(
    private readonly folder: LogFolder,
    private readonly copy: WorkingCopy,
    private readonly store: string,
  ) {}

  async to(target: LogPosition): Promise<void> {
    const mark = await this.copy.mark(this.store);
    const marked = mark === undefined ? undefined : (JSON.parse(mark) as Mark);
    if (marked?.id === target.id) return;
    if (
      marked !== undefined &&
      marked.number < target.number &&
      (await orDamage(() => this.deltas(marked, target))) === true
    )
      return;
    await this.rebuild(target);
  }

  apply({ position, changes }: Delta): Promise<void> {
    return this.copy.apply(this.store, changes, markOf(position));
  }

  /** Tries each snapshot, newest first, and then the deltas alone. The error names the file that stopped the best try. */
  private async rebuild(target: LogPosition): Promise<void> {
    const origin = Math.max(originOf(target), 1);
    const snapshots = (await this.folder.list()).snapshots.filter(
      (number) => number >= origin && number <= target.number,
    );
    let first: DamagedFile | undefined;
    for (const number of [...snapshots.reverse(), undefined]) {
      await this.copy.clear(this.store);
      const start = number === undefined ? { number: origin - 1 } : await orDamage(() => this.snapshot(number, target));
      const outcome = start instanceof DamagedFile ? start : await orDamage(() => this.deltas(start, target));
      if (outcome === true) return;
      first ??= outcome;
      this.metDamage = true;
      // An older snapshot would need the same delta.
      if (!(start instanceof DamagedFile)) break;
    }
    await this.copy.clear(this.store);
    throw first as DamagedFile;
  }

  /** The mark is set last, so a copy that is interrupted half way is never taken for a whole one. */
  private async snapshot(number: number, target: LogPosition): Promise<LogPosition> {
    const { folder, copy, store } = this;
    const { position, through } = await folder.readSnapshot(number, ({ generation, table, rows }) => {
      const expiry = table === 'entries' ? indexRowsOf(rows) : [];
      return copy.apply(store, { generation, rows: { ...noRows(), expiry, [table]: rows }, discard: [] }, undefined);
    });
    const follows =
      number === target.number ? target.id : (await folder.positionIn(folder.deltaPath(number + 1)))?.parent;
    if (through > target.number || (follows !== undefined && follows !== position.id)) {
      throw new DamagedFile(folder.files, folder.snapshotPath(number), 'does not fit the deltas beside it');
    }
    await this.apply({ position, changes: { generation: '', rows: noRows(), discard: [] } });
    return position;
  }

  private async deltas(from: { number: number; id?: string }, target: LogPosition): Promise<true> {
    const { folder } = this;
    const ahead: Promise<() => Promise<Delta>>[] = [];
    let { id } = from;
    for (let number = from.number + 1; number <= target.number; number++) {
      while (ahead.length < READ_AHEAD && number + ahead.length <= target.number) {
        const reading = folder.openDelta(number + ahead.length);
        reading.catch(ignore);
        ahead.push(reading);
      }
      const read = await (ahead.shift() as (typeof ahead)[number]);
      const delta = await read();
      if (
        (id !== undefined && delta.position.parent !== id) ||
        (number === target.number && delta.position.id !== target.id)
      ) {
        throw new DamagedFile(folder.files, folder.deltaPath(number), 'does not follow the delta before it');
      }
      await this.apply(delta);
      ({ id } = delta.position);
    }
    return true;
  }
}

type Mark = Pick<LogPosition, 'number' | 'id'>;

function markOf({ number, id }: LogPosition): string {
  return JSON.stringify({ number, id } satisfies Mark);
}
