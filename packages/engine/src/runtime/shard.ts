import type { Key, StateStore } from '@statekeep/core';
import { hasCode } from '@statekeep/core/internal';
import { settleAll } from '../settle';
import { firstScheduled, scheduledBetween, timerEntries, type Schedule, type ScheduledKey } from './schedule';

/** One entry's state during a batch. Operators change cells, and a shard writes them all at once. */
export class Cell {
  /** `undefined` when there is no state. */
  value: unknown = undefined;
  /** The key's timeout after this batch. A key that has a cell loses the one it had. */
  timeout: number | undefined = undefined;
  /** If set, a write leaves the entry's expiry counting from this time. */
  touchedAt: number | undefined = undefined;
  changed = false;
  /** What the stores held. */
  loaded = false;
  stored = false;
  storedTimeout: number | undefined = undefined;

  constructor(
    /** The grouping key. */
    readonly key: Key,
    readonly windowStart: number | undefined,
  ) {}

  get storeKey(): Key {
    return this.windowStart === undefined ? this.key : [new Date(this.windowStart), this.key];
  }

  set(value: unknown): void {
    this.value = value;
    this.changed = true;
  }

  fill(value: unknown): void {
    this.value = value;
    this.stored = value !== undefined;
    this.loaded = true;
  }
}

/** One operator's stores in one partition, during one batch. */
export class Shard {
  readonly cells: Cell[] = [];

  constructor(
    readonly state: StateStore,
    private readonly timers: StateStore | undefined,
    /** Nothing is scheduled before this time, so most batches need not look. */
    public earliest: number,
  ) {}

  async load(): Promise<void> {
    const cells = this.cells.filter((cell) => !cell.loaded);
    if (cells.length === 0) return;
    const [values, timeouts] = await Promise.all([
      this.state.getMany(cells.map((cell) => cell.storeKey)),
      this.timers?.getMany(cells.map((cell) => [null, cell.key])),
    ]);
    cells.forEach((cell, i) => {
      cell.fill(values[i]);
      cell.storedTimeout = timeouts?.[i] as number | undefined;
    });
  }

  /** The scheduled entries below `bound`. The caller must remove them all. */
  async takeDue(schedule: Schedule, bound: number, ordered: boolean): Promise<[ScheduledKey, unknown][]> {
    if (this.earliest >= bound) return [];
    const store = this.timers ?? this.state;
    const due = await scheduledBetween(store, schedule, this.earliest, bound);
    this.earliest = await firstScheduled(store, schedule, bound, ordered);
    return due;
  }

  /** Writes the cells. If the store refuses a state, it throws what `blame` makes of that. */
  async save(blame: (cell: Cell, error: unknown) => Error): Promise<{ updated: Cell[]; removed: number }> {
    const updated = this.cells.filter((cell) => cell.changed && cell.value !== undefined);
    const removed = this.cells.filter((cell) => cell.stored && cell.value === undefined);
    for (const { windowStart = Infinity } of updated) if (windowStart < this.earliest) this.earliest = windowStart;
    await this.put(updated, blame);
    await this.state.removeMany(removed.map((cell) => cell.storeKey));
    if (this.timers !== undefined) await this.saveTimeouts(this.timers);
    return { updated, removed: removed.length };
  }

  private async put(cells: readonly Cell[], blame: (cell: Cell, error: unknown) => Error): Promise<void> {
    const putEach = (some: readonly Cell[]) =>
      settleAll(some, (cell) =>
        this.state
          .put(cell.storeKey, cell.value, { touchedAt: cell.touchedAt })
          .catch((error: unknown) => Promise.reject(isRefusal(error) ? blame(cell, error) : (error as Error))),
      );
    const refreshed = cells.filter((cell) => cell.touchedAt === undefined);
    try {
      await this.state.putMany(refreshed.map((cell) => [cell.storeKey, cell.value] as const));
    } catch (error) {
      // Only single puts tell which key it was.
      if (isRefusal(error)) await putEach(refreshed);
      throw error;
    }
    await putEach(cells.filter((cell) => cell.touchedAt !== undefined));
  }

  private async saveTimeouts(timers: StateStore): Promise<void> {
    const gone: Key[] = [];
    const entries: [Key, unknown][] = [];
    for (const { key, value, timeout, storedTimeout } of this.cells) {
      if (storedTimeout !== undefined && storedTimeout !== timeout) gone.push([storedTimeout, key]);
      if (timeout !== undefined) {
        entries.push(...timerEntries(key, timeout, value !== undefined));
        if (timeout < this.earliest) this.earliest = timeout;
      } else if (storedTimeout !== undefined) gone.push([null, key]);
    }
    await timers.removeMany(gone);
    await timers.putMany(entries, { expirySecs: -1 });
  }
}

function isRefusal(error: unknown): boolean {
  return hasCode(error, 'INVALID_ARGUMENT') || hasCode(error, 'LIMIT_EXCEEDED');
}
