import type { Bytes, Entry, Key } from '@statekeep/core';
import { copyKey, sizeOfValue } from '@statekeep/core/for-engine';
import { invalidArgument, show } from '@statekeep/core/for-packages';
import { QueryError } from '../errors';
import {
  groupingKeyOf,
  type OperatorDescription,
  type StateSchema,
  type StoreDescription,
} from '../metadata/description';
import { settleAll } from '../settle';
import { showTime } from '../time';
import type { Warnings } from '../warnings';
import { copyState, isSmall } from './copies';
import { DUE_BYTES, DueEntries, ENTRY_BYTES, type DueEntry } from './due-entries';
import { inKeyOrder, KeyMap } from './key-map';
import { Cell, type PartitionState } from './partition-state';
import type { TimedRows } from './row-steps';
import { clockTime, dueBound } from './schedule';
import type { StateRules } from './state-rules';
import { StateWatch } from './state-watch';
import type { Watermark } from './watermark';

/** A state's size is not known until it is read, so those that have timed out are read this many at a time. */
const TIMEOUTS_PER_READ = 64;
/** How many of a store's keys, from each end, the keys after a restart are compared with. */
const KEY_SAMPLES = 8;

export interface OperatorBatchSetup {
  readonly operator: StateRules;
  readonly description: OperatorDescription;
  readonly batchId: number;
  readonly time: number;
  readonly watermark: Watermark;
  /** By partition. */
  readonly partitionStates: ReadonlyMap<number, PartitionState>;
  readonly partitionOf: (key: Key, initial: boolean, bytes?: Bytes) => number;
  readonly ordered: boolean;
  readonly expirySecs: number;
  readonly warnings: Warnings;
  readonly watermarkRemedy: string;
  /** An earlier operator has left a backlog. Its rows are still to come, so nothing is due here yet. */
  readonly waits: boolean;
  /** No key has come since the query started. */
  readonly restarted: boolean;
}

/** What an operator works with in one batch: its keys' cells, over all the partitions that the batch covers. */
export class OperatorBatch {
  readonly counts = { updatedKeys: 0, removedKeys: 0, timedOutKeys: 0, lateRows: 0 };
  readonly time: number;
  readonly watermark: Watermark;
  /** More was due than the batch took on. */
  hasBacklog = false;
  hasKeys = false;
  /** A function went on after its call had ended, and what it then did to its state is lost. */
  misuse: QueryError | undefined;
  private readonly watch: StateWatch;
  private readonly keys = this.newCells(undefined);
  private readonly windows = new Map<number, KeyMap<Cell>>();
  /** Set while cells are made for keys that were found in a partition, which need no routing. */
  private foundIn: PartitionState | undefined;

  constructor(private readonly setup: OperatorBatchSetup) {
    ({ time: this.time, watermark: this.watermark } = setup);
    this.watch = new StateWatch(
      setup.description.schema,
      this.step,
      setup.operator.codec !== undefined,
      setup.warnings,
    );
  }

  get schema(): StateSchema {
    return this.watch.schema;
  }

  /** It goes through the stores, so that the user's objects are copied and a replay starts from the same state. */
  async storeInitialState(): Promise<void> {
    const { operator, partitionStates, batchId } = this.setup;
    if (batchId !== 0 || operator.initialState === undefined) return;
    for (const [cell, value] of this.initialCells(operator.initialState)) {
      cell.set(value);
      cell.timeout = operator.timeoutFor?.(value, this.time);
      cell.partition.cells.push(cell);
    }
    await this.save();
    for (const partition of partitionStates.values()) partition.cells.length = 0;
  }

  /** In the first batch, the cells of the initial keys that are in its partitions, each with its value. */
  initialCells(pairs: readonly (readonly [Key, unknown])[]): Map<Cell, unknown> {
    const { partitionStates, partitionOf, batchId } = this.setup;
    const cells = new Map<Cell, unknown>();
    for (const [key, value] of batchId === 0 ? pairs : []) {
      const partition = partitionStates.get(partitionOf(key, true));
      if (partition !== undefined) cells.set(new Cell(key, undefined, partition), value);
    }
    return cells;
  }

  /** The cell of a key, or of a key in a window. It is empty until `load`. */
  cell(key: Key, windowStart?: number): Cell {
    if (windowStart === undefined) return this.keys.obtain(key);
    let cells = this.windows.get(windowStart);
    if (cells === undefined) this.windows.set(windowStart, (cells = this.newCells(windowStart)));
    return cells.obtain(key);
  }

  /** A key's state for one call, which may change it freely. It is a copy unless nothing else will need it. */
  lend(cell: Cell): unknown {
    return cell.laterCalls > 0 || cell.changed ? copyState(cell.value, this.setup.operator.codec) : cell.value;
  }

  /** Makes `state`, as it is now, the key's state. After a key's last call, the store's own encoding can be the copy. */
  keep(cell: Cell, state: unknown): void {
    const { codec } = this.setup.operator;
    if (state !== undefined && this.watch.wantsMore) this.watch.see(cell.key, state);
    // For a few fields, a copy costs less than a put of its own.
    const copies = cell.laterCalls > 0 || state === undefined || (codec === undefined && isSmall(state));
    cell.set(copies ? copyState(state, codec) : state);
    if (!copies) cell.partition.write(cell);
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
  eachCell<C extends Pick<Cell, 'key'>>(cells: readonly C[], visit: (cell: C, i: number) => void): void {
    let i = 0;
    try {
      for (; i < cells.length; i++) visit(cells[i] as C, i);
    } catch (error) {
      throw this.blame((cells[i] as C).key, error);
    }
  }

  /** Each row's cell. */
  cellsOf(rows: readonly unknown[], keyOf: (row: unknown) => Key): Cell[] {
    const cells: Cell[] = [];
    this.eachRow(rows, (row) => cells.push(this.keys.obtain(keyOf(row))));
    return cells;
  }

  /** Gives each cell its `rows`, and returns the cells in the order in which their keys first appear. */
  group(rows: readonly unknown[], keyOf: (row: unknown) => Key): Cell[] {
    const cells: Cell[] = [];
    this.eachRow(rows, (row) => {
      const cell = this.keys.obtain(keyOf(row));
      if (cell.rows?.push(row) !== undefined) return;
      cell.rows = [row];
      cells.push(cell);
    });
    return cells;
  }

  /** Drops and counts the rows at or below the watermark. */
  withoutLateRows(input: TimedRows): TimedRows {
    const { previous } = this.watermark;
    const { rows, times } = input;
    if (previous === null || times === undefined) return input;
    for (const time of times) if (time <= previous) this.dropLate(time, time);
    return {
      rows: rows.filter((_, i) => (times[i] as number) > previous),
      times: times.filter((time) => time > previous),
    };
  }

  /** Counts a late row. `deadline` is the time that the watermark has reached: the row's own, or its window's end. */
  dropLate(time: number, deadline: number): void {
    if (this.counts.lateRows++ > 0) return;
    this.setup.warnings.once(`late rows in ${this.step}`, () => {
      const watermark = this.watermark.previous as number;
      const window = deadline === time ? '' : `, its window ended at ${showTime(deadline)}`;
      return `In batch ${this.setup.batchId}, ${this.step} dropped a late row: its event time is ${showTime(time)}${window}, and the watermark had reached ${showTime(watermark)}. If rows come this far out of order, give withWatermark a longer delay, or a longer idleAfter if it has one. If the watermark is wrong, ${this.setup.watermarkRemedy}. Further late rows are only counted, in the progress's lateRows.`;
    });
  }

  /** Loads the cells of the batch's rows. */
  async load(): Promise<void> {
    await this.loadCells();
    const cells = [...this.setup.partitionStates.values()].map((partition) => partition.cells);
    this.hasKeys = cells.some((some) => some.length > 0);
    if (this.setup.restarted && this.hasKeys && !cells.some((some) => some.some((cell) => cell.stored)))
      await this.compareKeys(cells.flat().map((cell) => cell.key));
  }

  /** In place of `load`, for an operator whose state is in variables. */
  async noteKeys(cells: readonly Cell[]): Promise<void> {
    this.hasKeys = cells.length > 0;
    for (const { key } of cells.slice(0, KEY_SAMPLES)) this.watch.seeKey(key);
    if (this.setup.restarted && this.hasKeys) await this.compareKeys(cells.map(({ key }) => key));
  }

  seeItem(item: unknown): void {
    this.watch.seeItem(item);
  }

  /** The time that the operator's clock shows. */
  get dueUpTo(): number {
    const { schedule } = this.setup.operator;
    return schedule === undefined ? -Infinity : clockTime(schedule, this.time, this.watermark);
  }

  /** Visits the keys whose timers are due, earliest first and some at a time, until the batch has read its share of state. */
  async eachDueGroup(size: number, visit: (cells: Cell[]) => Promise<void>): Promise<void> {
    const bytesRead = () => [...this.setup.partitionStates.values()].reduce((sum, one) => sum + one.bytesRead, 0);
    const budget = this.dueBudget();
    const due = await this.takeDue();
    const limit = bytesRead() + budget;
    let from = 0;
    for (; from < due.length && bytesRead() < limit; from += size) {
      const cells = due.slice(from, from + size).map(({ place, key }) => new Cell(key[1], undefined, place));
      this.counts.timedOutKeys += cells.length;
      await visit(cells);
    }
    if (from < due.length) this.leaveBacklog(Number(due[from]?.key[0]));
  }

  /** The loaded cells of the keys whose timeout has passed and that `load` has not already fetched, earliest first. */
  async timedOut(): Promise<Cell[]> {
    let room = this.dueBudget();
    const due = await this.takeDue();
    const cells: Cell[] = [];
    let from = 0;
    for (; from < due.length && room > 0; from += TIMEOUTS_PER_READ) {
      const idle = due
        .slice(from, from + TIMEOUTS_PER_READ)
        .map(({ place, key, value }) => ({ cell: this.found(place, key[1]), hadState: value }))
        .filter(({ cell }) => !cell.loaded);
      await this.loadCells();
      for (const { cell, hadState } of idle) {
        room -= sizeOfValue(cell.value);
        // A timeout goes with the state that it was set on, which may have expired or been dropped by a tool.
        if (cell.stored || hadState === false) cells.push(cell);
        else this.warnOfLostTimeout(cell);
      }
    }
    if (from < due.length) this.leaveBacklog(Number(due[from]?.key[0]));
    this.counts.timedOutKeys += cells.length;
    return cells;
  }

  /** The loaded cells of the stored windows that the watermark has passed. */
  async closedWindows(): Promise<Cell[]> {
    return (await this.takeDue()).map(({ place, key: [start, key], value }) => {
      const cell = this.found(place, key, Number(start));
      if (!cell.loaded) cell.fill(value);
      return cell;
    });
  }

  /** Loads every stored key without refreshing it, and returns all the cells in key order. */
  async loadAll(): Promise<Cell[]> {
    const fresh = [...this.setup.partitionStates.values()].flatMap((partition) => partition.cells);
    const found = await this.scan();
    for (const [partition, entries] of found) {
      for (const { key, value, touchedAt } of entries) {
        const cell = this.found(partition, key);
        cell.fill(value);
        cell.touchedAt = touchedAt;
      }
    }
    this.hasKeys = fresh.length > 0;
    if (this.setup.restarted && this.hasKeys && !fresh.some((cell) => cell.stored))
      await this.compareKeys(fresh.map((cell) => cell.key));
    return inKeyOrder(
      found.flatMap(([partition]) => partition.cells),
      (cell) => cell.key,
    );
  }

  /** The whole state in key order, with what `save` has written. It refreshes nothing. */
  async wholeState(): Promise<Entry<Key, unknown>[]> {
    const entries = (await this.scan()).flatMap(([, some]) => some);
    return inKeyOrder(entries, (entry) => entry.key);
  }

  async save(): Promise<void> {
    const saved = await settleAll(this.setup.partitionStates.values(), (partition) =>
      partition.save((cell, error) => this.blame(cell.key, error)),
    );
    for (const { updated, removed } of saved) {
      this.counts.updatedKeys += updated.length;
      this.counts.removedKeys += removed;
      for (const { key, value } of updated) {
        if (!this.watch.wantsMore) break;
        this.watch.see(key, value);
      }
    }
  }

  private get step(): string {
    return `operator ${this.setup.description.id} (${this.setup.description.name})`;
  }

  blame(key: Key, error: unknown): QueryError {
    return new QueryError('FUNCTION_FAILED', { batchId: this.setup.batchId, step: this.step, key }, error);
  }

  private newCells(windowStart: number | undefined): KeyMap<Cell> {
    return new KeyMap((key, bytes) => {
      const partition = this.foundIn ?? this.setup.partitionStates.get(this.setup.partitionOf(key, false, bytes));
      if (partition === undefined)
        throw invalidArgument(`The key ${show(key)} belongs in another partition than its row.`);
      const cell = new Cell(copyKey(key), windowStart, partition);
      partition.cells.push(cell);
      return cell;
    });
  }

  private async loadCells(): Promise<void> {
    await settleAll(this.setup.partitionStates.values(), (partition) => partition.load());
  }

  /** The cell of a key that a partition has, and that so needs no routing. */
  private found(partition: PartitionState, key: Key, windowStart?: number): Cell {
    this.foundIn = partition;
    const cell = this.cell(key, windowStart);
    this.foundIn = undefined;
    return cell;
  }

  private dueBudget(): number {
    let cells = 0;
    for (const partition of this.setup.partitionStates.values()) cells += partition.cells.length;
    return DUE_BYTES + 4 * ENTRY_BYTES * cells;
  }

  /** The earliest of the scheduled entries that are due, in key order. */
  private async takeDue(): Promise<DueEntry<PartitionState>[]> {
    const { operator, partitionStates, ordered, waits } = this.setup;
    const { schedule } = operator;
    if (schedule === undefined || waits) return [];
    const bound = dueBound(schedule, this.time, this.watermark);
    const due = new DueEntries<PartitionState>(this.dueBudget());
    await settleAll(partitionStates.values(), (partition) => partition.offerDue(due, schedule, bound, ordered));
    const { entries, leftFrom } = due.finish();
    if (leftFrom !== undefined) this.leaveBacklog(leftFrom);
    return entries;
  }

  private leaveBacklog(from: number): void {
    this.hasBacklog = true;
    for (const partition of this.setup.partitionStates.values())
      partition.earliest = Math.min(partition.earliest, from);
  }

  private warnOfLostTimeout({ key }: Cell): void {
    if (this.setup.expirySecs < 0 || this.setup.description.kind === 'dropDuplicates') return;
    this.setup.warnings.once(
      `lost timeouts in ${this.step}`,
      () =>
        `The timeout of the key ${show(key)} in ${this.step} did not fire, because its state had expired. Make stateExpirySecs longer than the timeouts.`,
    );
  }

  private async compareKeys(fresh: readonly Key[]): Promise<void> {
    const { partitionStates, ordered, description, batchId } = this.setup;
    if (batchId === 0) return;
    const stored: Key[] = [];
    // Keys sort by their type first, so a store with several types shows that at its ends.
    const ranges = ordered ? [false, true].map((reverse) => ({ reverse, limit: KEY_SAMPLES })) : [{}];
    const store = description.stores.findLast(({ derived }) => !derived) as StoreDescription;
    for (const partition of partitionStates.values()) {
      if (stored.length >= 2 * KEY_SAMPLES) break;
      for (const range of ranges)
        for await (const [key] of partition.storeNamed(store.name).iterator(range))
          if (stored.push(groupingKeyOf(store, key)) % KEY_SAMPLES === 0) break;
    }
    this.watch.compareKeys(fresh, stored);
  }

  /** Leaves out what lazy expiry has not swept yet: no later batch might come to show that it has gone. */
  private scan(): Promise<[PartitionState, Entry<Key, unknown>[]][]> {
    return settleAll(this.setup.partitionStates.values(), async (partition) => {
      const live: Entry<Key, unknown>[] = [];
      for await (const entry of partition.state.entries()) {
        const { touchedAt = this.time, expirySecs = this.setup.expirySecs } = entry;
        if (expirySecs < 0 || this.time < touchedAt + Math.round(expirySecs * 1e6) / 1e3) live.push(entry);
      }
      return [partition, live];
    });
  }
}
