import { StateStoreError, type Key, type StateStore } from '@statekeep/core';
import { settleAll } from '../settle';
import { KeyTimers } from './key-timers';
import type { OperatorBatch } from './operator-batch';
import { isRefusal, type Cell } from './partition-state';
import type { TimedRows } from './row-steps';
import { TimeIndex } from './time-index';

/** This many keys run side by side, so that their reads share requests. More would outlive the young heap, and be slower. */
const KEYS_AT_ONCE = 256;
/** Fewer for timers, since what has been read is measured only between groups. */
const DUE_KEYS_AT_ONCE = 128;
/** A key that has more timers or rows due than this leaves the rest as a backlog. */
export const DUE_PER_KEY = 16_384;

/** The general operator: asynchronous calls for each key, which has variables and timers. The others of its kind are built on it. */
export interface KeyedProcess {
  /** The key's rows from each input. */
  onRows(call: KeyCall, ...rows: TimedRows[]): Promise<void>;
  /** Does the key's work up to and with the time `upTo`, and moves its timers on. If any is still due, that is a backlog. */
  onDue(call: KeyCall, upTo: number): Promise<void>;
}

export interface KeyedInput extends TimedRows {
  readonly keyOf: (row: unknown) => Key;
}

interface Emitted {
  readonly row: unknown;
  readonly time: number;
}

/** One key's turn. What it opens is saved when the turn ends. */
export class KeyCall {
  readonly key: Key;
  readonly emitted: Emitted[] = [];
  private readonly indexes: TimeIndex<unknown>[] = [];
  private keyTimers: Promise<KeyTimers> | undefined;

  constructor(
    private readonly cell: Cell,
    readonly batch: OperatorBatch,
  ) {
    this.key = cell.key;
  }

  store(name: string): StateStore {
    return this.cell.partition.storeNamed(name);
  }

  async index<V>(storeName: string, expires = false): Promise<TimeIndex<V>> {
    const index = await TimeIndex.open<V>(this.store(storeName), [this.key], expires);
    this.indexes.push(index);
    return index;
  }

  timers(): Promise<KeyTimers> {
    return (this.keyTimers ??= KeyTimers.open(this.cell.partition, this.key));
  }

  /** `time` is the row's event time, and orders what timers emit. */
  emit(row: unknown, time: number): void {
    this.emitted.push({ row, time });
  }

  async save(): Promise<void> {
    for (const index of this.indexes) await index.save();
    if (this.keyTimers !== undefined) await (await this.keyTimers).save();
  }
}

/** Emits key by key, in the order in which the keys first appear, and then what timers emit, in order of time. */
export async function runKeyed(
  process: KeyedProcess,
  batch: OperatorBatch,
  ...inputs: KeyedInput[]
): Promise<TimedRows> {
  const groups = new Map<Cell, { rows: unknown[]; times: number[] }[]>();
  inputs.forEach(({ rows, times, keyOf }, input) => {
    batch.cellsOf(rows, keyOf).forEach((cell, i) => {
      let group = groups.get(cell);
      if (group === undefined) groups.set(cell, (group = inputs.map(() => ({ rows: [], times: [] }))));
      group[input]?.rows.push(rows[i]);
      group[input]?.times.push(times?.[i] ?? NaN);
    });
  });
  const cells = [...groups.keys()];
  await batch.noteKeys(cells);
  batch.counts.updatedKeys += cells.length;
  const fromRows = await callEach(batch, cells, (call, cell) => process.onRows(call, ...(groups.get(cell) ?? [])));

  const fromTimers: Emitted[][] = [];
  const upTo = batch.dueUpTo;
  await batch.eachDueGroup(DUE_KEYS_AT_ONCE, async (due) => {
    const emitted = await callEach(batch, due, async (call) => {
      await process.onDue(call, upTo);
      if (((await (await call.timers()).first()) ?? Infinity) <= upTo) batch.hasBacklog = true;
    });
    fromTimers.push(emitted);
  });
  if (batch.misuse !== undefined) throw batch.misuse;
  const all = [...fromRows, ...fromTimers.flat().sort((a, b) => a.time - b.time)];
  return { rows: all.map(({ row }) => row), times: all.map(({ time }) => time) };
}

export async function callEach(
  batch: OperatorBatch,
  cells: readonly Cell[],
  work: (call: KeyCall, cell: Cell) => Promise<void>,
): Promise<Emitted[]> {
  const emitted: Emitted[][] = [];
  for (let from = 0; from < cells.length; from += KEYS_AT_ONCE) {
    const some = await settleAll(cells.slice(from, from + KEYS_AT_ONCE), async (cell) => {
      const call = new KeyCall(cell, batch);
      try {
        await work(call, cell);
        await call.save();
      } catch (error) {
        // A backend's failure is not the function's, and the batch may be tried again.
        throw error instanceof StateStoreError && !isRefusal(error) ? error : batch.blame(cell.key, error);
      }
      return call.emitted;
    });
    emitted.push(some.flat());
  }
  return emitted.flat();
}
