import type { Entry, Key } from '@statekeep/core';
import { invalidArgument, show, warn } from '@statekeep/core/internal';
import { QueryError } from '../errors';
import type { OperatorDescription, StateSchema } from '../plan/description';
import { classOf, observeSchema } from '../plan/schema';
import { settleAll } from '../settle';
import { inKeyOrder, KeyMap } from './key-map';
import type { Rows } from './row-steps';
import { dueBound, type ScheduledKey } from './schedule';
import { Cell, type Shard } from './shard';
import type { StateRules } from './state-rules';
import type { Watermark } from './watermark';

/** How many of a batch's states go into an observed schema. */
const SAMPLES = 4;
const warnedOfClass = new WeakSet<StateRules>();

export interface OperatorBatchSetup {
  readonly operator: StateRules;
  readonly description: OperatorDescription;
  readonly batchId: number;
  readonly time: number;
  readonly watermark: Watermark;
  /** By partition. */
  readonly shards: ReadonlyMap<number, Shard>;
  readonly partitionOf: (key: Key, initial: boolean) => number;
  readonly ordered: boolean;
  readonly expirySecs: number;
}

/** What an operator works with in one batch: its keys' cells, over all the partitions that the batch covers. */
export class OperatorBatch {
  readonly counts = { updatedKeys: 0, removedKeys: 0, timedOutKeys: 0, lateRows: 0 };
  readonly time: number;
  readonly watermark: Watermark;
  schema: StateSchema;
  private readonly keys = this.newCells(undefined);
  private readonly windows = new Map<number, KeyMap<Cell>>();
  /** Set while cells are made for keys that were found in a shard, which need no routing. */
  private foundIn: Shard | undefined;

  constructor(private readonly setup: OperatorBatchSetup) {
    ({ time: this.time, watermark: this.watermark } = setup);
    this.schema = setup.description.schema;
  }

  /** It goes through the stores, so that the user's objects are copied and a replay starts from the same state. */
  async storeInitialState(): Promise<void> {
    const { operator, shards, partitionOf, batchId } = this.setup;
    if (batchId !== 0 || operator.initialState === undefined) return;
    for (const [key, value] of operator.initialState) {
      const cell = new Cell(key, undefined);
      cell.set(value);
      cell.timeout = operator.timeoutFor?.(value, this.time);
      shards.get(partitionOf(key, true))?.cells.push(cell);
    }
    await this.save();
    for (const shard of shards.values()) shard.cells.length = 0;
  }

  /** The cell of a key, or of a key in a window. It is empty until `load`. */
  cell(key: Key, windowStart?: number): Cell {
    if (windowStart === undefined) return this.keys.obtain(key);
    let cells = this.windows.get(windowStart);
    if (cells === undefined) this.windows.set(windowStart, (cells = this.newCells(windowStart)));
    return cells.obtain(key);
  }

  /** Calls the user's code on rows that have no key yet, so that a failure names the batch and the row. */
  eachRow(rows: readonly unknown[], visit: (row: unknown, i: number) => void): void {
    let i = 0;
    try {
      for (; i < rows.length; i++) visit(rows[i], i);
    } catch (error) {
      const step = `${this.step}, at row ${i + 1} of its input`;
      throw new QueryError('FUNCTION_FAILED', { batchId: this.setup.batchId, step }, error);
    }
  }

  /** Calls the user's code on cells, so that a failure names the batch and the key. */
  eachCell(cells: readonly Cell[], visit: (cell: Cell, i: number) => void): void {
    let i = 0;
    try {
      for (; i < cells.length; i++) visit(cells[i] as Cell, i);
    } catch (error) {
      throw this.blame(cells[i] as Cell, error);
    }
  }

  /** Each row's cell. */
  cellsOf(rows: readonly unknown[], keyOf: (row: unknown) => Key): Cell[] {
    const cells: Cell[] = [];
    this.eachRow(rows, (row) => cells.push(this.keys.obtain(keyOf(row))));
    return cells;
  }

  /** Each key's rows, in the order in which the keys first appear. */
  group(rows: readonly unknown[], keyOf: (row: unknown) => Key): Map<Cell, unknown[]> {
    const groups = new Map<Cell, unknown[]>();
    this.cellsOf(rows, keyOf).forEach((cell, i) => {
      const group = groups.get(cell);
      if (group === undefined) groups.set(cell, [rows[i]]);
      else group.push(rows[i]);
    });
    return groups;
  }

  /** Drops and counts the rows at or below the watermark. */
  withoutLateRows(input: Rows): Rows {
    const { previous } = this.watermark;
    const { rows, times } = input;
    if (previous === null || times === undefined) return input;
    const onTime = rows.filter((_, i) => (times[i] as number) > previous);
    this.counts.lateRows += rows.length - onTime.length;
    return { rows: onTime, times: times.filter((time) => time > previous) };
  }

  async load(): Promise<void> {
    await settleAll(this.setup.shards.values(), (shard) => shard.load());
  }

  /** The loaded cells of the keys whose timeout has passed and that `load` has not already fetched, earliest first. */
  async timedOut(): Promise<Cell[]> {
    const due = await this.takeDue(([, key], hadState) => ({ cell: this.cell(key), hadState }));
    const idle = due.filter(({ cell }) => !cell.loaded);
    await this.load();
    // A timeout goes with the state that it was set on, which may have expired or been dropped by a tool.
    const cells = idle.filter(({ cell, hadState }) => cell.stored || hadState === false).map(({ cell }) => cell);
    this.counts.timedOutKeys += cells.length;
    return inKeyOrder(cells, (cell) => [cell.storedTimeout ?? null, cell.key]);
  }

  /** The loaded cells of the stored windows that the watermark has passed. */
  closedWindows(): Promise<Cell[]> {
    return this.takeDue(([start, key], value) => {
      const cell = this.cell(key, Number(start));
      if (!cell.loaded) cell.fill(value);
      return cell;
    });
  }

  /** Loads every stored key without refreshing it, and returns all the cells in key order. */
  async loadAll(): Promise<Cell[]> {
    const found = await this.scan();
    for (const [shard, entries] of found) {
      this.adopt(shard, entries, ({ key, value, touchedAt }) => {
        const cell = this.cell(key);
        cell.fill(value);
        cell.touchedAt = touchedAt;
      });
    }
    return inKeyOrder(
      found.flatMap(([shard]) => shard.cells),
      (cell) => cell.key,
    );
  }

  /** The whole state in key order, with what `save` has written. It refreshes nothing. */
  async snapshot(): Promise<Entry<Key, unknown>[]> {
    const entries = (await this.scan()).flatMap(([, some]) => some);
    return inKeyOrder(entries, (entry) => entry.key);
  }

  async save(): Promise<void> {
    const saved = await settleAll(this.setup.shards.values(), (shard) =>
      shard.save((cell, error) => this.blame(cell, error)),
    );
    for (const { updated, removed } of saved) {
      this.counts.updatedKeys += updated.length;
      this.counts.removedKeys += removed;
    }
    for (const { key, value } of saved.flatMap(({ updated }) => updated.slice(0, SAMPLES)).slice(0, SAMPLES)) {
      const observed = this.schema.origin === 'observed' && { value: observeSchema(value, this.schema.value) };
      this.schema = { ...this.schema, key: observeSchema(key, this.schema.key), ...observed };
      this.warnOfClass(value);
    }
  }

  /** Its methods work until the batch ends, so the mistake would show only later, as a TypeError. */
  private warnOfClass(state: unknown): void {
    const { operator } = this.setup;
    const name = operator.codec === undefined && !warnedOfClass.has(operator) ? classOf(state) : undefined;
    if (name === undefined) return;
    warnedOfClass.add(operator);
    warn(`The state of ${this.step} is a ${name}, and will come back without its methods. Give the operator a codec.`);
  }

  private get step(): string {
    return `operator ${this.setup.description.id} (${this.setup.description.name})`;
  }

  private blame({ key }: Cell, error: unknown): QueryError {
    return new QueryError('FUNCTION_FAILED', { batchId: this.setup.batchId, step: this.step, key }, error);
  }

  private newCells(windowStart: number | undefined): KeyMap<Cell> {
    return new KeyMap((key) => {
      const shard = this.foundIn ?? this.setup.shards.get(this.setup.partitionOf(key, false));
      if (shard === undefined) throw invalidArgument(`The key ${show(key)} belongs in another partition than its row.`);
      const cell = new Cell(key, windowStart);
      shard.cells.push(cell);
      return cell;
    });
  }

  private adopt<T, R>(shard: Shard, found: readonly T[], toCell: (item: T) => R): R[] {
    this.foundIn = shard;
    const results = found.map(toCell);
    this.foundIn = undefined;
    return results;
  }

  private async takeDue<R>(toCell: (key: ScheduledKey, value: unknown) => R): Promise<R[]> {
    const { operator, shards, ordered } = this.setup;
    const { schedule } = operator;
    if (schedule === undefined) return [];
    const bound = dueBound(schedule, this.time, this.watermark);
    const due = await settleAll(shards.values(), async (shard) =>
      this.adopt(shard, await shard.takeDue(schedule, bound, ordered), (entry) => toCell(...entry)),
    );
    return due.flat();
  }

  /** Leaves out what lazy expiry has not swept yet: no later batch might come to show that it has gone. */
  private scan(): Promise<[Shard, Entry<Key, unknown>[]][]> {
    return settleAll(this.setup.shards.values(), async (shard) => {
      const live: Entry<Key, unknown>[] = [];
      for await (const entry of shard.state.entries()) {
        const { touchedAt = this.time, expirySecs = this.setup.expirySecs } = entry;
        if (expirySecs < 0 || this.time < touchedAt + Math.round(expirySecs * 1e6) / 1e3) live.push(entry);
      }
      return [shard, live];
    });
  }
}
