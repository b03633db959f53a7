import type { Key, StateStore } from '@statekeep/core';
import { bytesReadFrom } from '@statekeep/core/for-engine';
import { hasCode } from '@statekeep/core/for-packages';
import { STATE_STORE, TIMER_STORE } from '../metadata/description';
import type { DueEntries } from './due-entries';
import { firstScheduled, timerEntries, type Schedule, type ScheduledKey } from './schedule';

/** One entry's state during a batch. Operators change cells, and a partition writes them all at once. */
export class Cell {
  /** `undefined` when there is no state. */
  value: unknown = undefined;
  /** The key's timeout after this batch. A key that has a cell loses the one it had. */
  timeout: number | undefined = undefined;
  /** If set, a write leaves the entry's expiry counting from this time. */
  touchedAt: number | undefined = undefined;
  changed = false;
  /** The store has taken `value` already, which may have changed since. */
  written = false;
  /** How many more calls for this key follow the present one in this batch. */
  laterCalls = 0;
  /** The key's rows in this batch, once they are grouped. */
  rows: unknown[] | undefined = undefined;
  /** What the stores held. */
  loaded = false;
  stored = false;
  storedTimeout: number | undefined = undefined;

  constructor(
    /** The grouping key. No function is handed this very object. */
    readonly key: Key,
    readonly windowStart: number | undefined,
    readonly partition: PartitionState,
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
export class PartitionState {
  readonly cells: Cell[] = [];
  readonly state: StateStore;
  private readonly timers: StateStore | undefined;
  /** The cells before this index are loaded. */
  private loadedUpTo = 0;
  private readonly writes: Promise<void>[] = [];
  private failure: { cell: Cell; error: unknown } | undefined;

  constructor(
    private readonly stores: ReadonlyMap<string, StateStore>,
    /** Nothing is scheduled before this time, so most batches need not look. */
    public earliest: number,
    /** Replaces `stateExpirySecs`. */
    private readonly expirySecs: number | undefined,
  ) {
    this.state = this.storeNamed(STATE_STORE);
    this.timers = stores.get(TIMER_STORE.name);
  }

  storeNamed(name: string): StateStore {
    return this.stores.get(name) as StateStore;
  }

  /** The size of the entries that the batch has read. */
  get bytesRead(): number {
    return [...this.stores.values()].reduce((bytes, store) => bytes + bytesReadFrom(store), 0);
  }

  async load(): Promise<void> {
    const cells = this.cells.slice(this.loadedUpTo).filter((cell) => !cell.loaded);
    this.loadedUpTo = this.cells.length;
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

  /** Offers the scheduled entries below `bound`. The caller must remove them all, or else lower `earliest` again. */
  async offerDue(due: DueEntries<PartitionState>, schedule: Schedule, bound: number, ordered: boolean): Promise<void> {
    if (this.earliest >= bound) return;
    const store = this.timers ?? this.state;
    const range = { gte: [schedule.toKey(this.earliest)], lt: [schedule.toKey(bound)] };
    for await (const [key, value] of store.iterator(range))
      if (!due.offer(this, key as ScheduledKey, value) && ordered) break;
    this.earliest = await firstScheduled(store, schedule, bound, ordered);
  }

  /** Has the store capture the cell's value as it is now. A failure waits for `save`. */
  write(cell: Cell): void {
    const { expirySecs } = this;
    const { touchedAt } = cell;
    const options = touchedAt === undefined && expirySecs === undefined ? undefined : { touchedAt, expirySecs };
    cell.written = true;
    this.writes.push(
      this.state.put(cell.storeKey, cell.value, options).catch((error: unknown) => {
        this.failure ??= { cell, error };
      }),
    );
  }

  /** Writes the cells. If the store refuses a state, it throws what `blame` makes of that. */
  async save(blame: (cell: Cell, error: unknown) => Error): Promise<{ updated: Cell[]; removed: number }> {
    const updated = this.cells.filter((cell) => cell.changed && cell.value !== undefined);
    const removed = this.cells.filter((cell) => cell.stored && cell.value === undefined);
    for (const { windowStart = Infinity } of updated) if (windowStart < this.earliest) this.earliest = windowStart;
    for (const cell of updated) if (!cell.written && cell.touchedAt !== undefined) this.write(cell);
    await this.finishWrites(blame);

    const others = updated.filter((cell) => !cell.written);
    try {
      const entries = others.map((cell) => [cell.storeKey, cell.value] as const);
      await this.state.putMany(entries, { expirySecs: this.expirySecs });
    } catch (error) {
      // Only single puts tell which key it was.
      if (isRefusal(error)) for (const cell of others) this.write(cell);
      await this.finishWrites(blame);
      throw error;
    }
    await this.state.removeMany(removed.map((cell) => cell.storeKey));
    if (this.timers !== undefined) await this.saveTimeouts(this.timers);
    return { updated, removed: removed.length };
  }

  private async finishWrites(blame: (cell: Cell, error: unknown) => Error): Promise<void> {
    await Promise.all(this.writes.splice(0));
    if (this.failure === undefined) return;
    const { cell, error } = this.failure;
    throw isRefusal(error) ? blame(cell, error) : error;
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

/** The store refused what it was given, so the function is at fault. */
export function isRefusal(error: unknown): boolean {
  return hasCode(error, 'INVALID_ARGUMENT') || hasCode(error, 'LIMIT_EXCEEDED');
}
