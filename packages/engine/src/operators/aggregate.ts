import type { Key } from '@statekeep/core';
import { checkOptionNames, invalidArgument, show } from '@statekeep/core/for-packages';
import { checkChoice, checkFunction, settled } from '../arguments';
import { STATE_STORE } from '../metadata/description';
import { checkSchema } from '../metadata/schema';
import { copyRow } from '../runtime/copies';
import { inKeyOrder } from '../runtime/key-map';
import type { Operator } from '../runtime/operator';
import type { OperatorBatch } from '../runtime/operator-batch';
import type { Cell } from '../runtime/partition-state';
import type { TimedRows } from '../runtime/row-steps';
import type { ScheduledKey } from '../runtime/schedule';
import { eventTimeOf } from '../time';
import { isBuiltIn, type Aggregator } from './aggregators';
import { nameOf, type OperatorOptions } from './custom-state';
import type { Windows } from './windows';

/** By the name of their output. */
export type Aggregators<T> = Readonly<Record<string, Aggregator<T>>>;

export type Aggregated<A> = { -readonly [N in keyof A]: A[N] extends { result(buffer: never): infer R } ? R : never };

export interface AggregateOptions extends OperatorOptions {
  /**
   * What a batch emits. `update`, the default: the groups that it changed. `append`: the windows that it closed.
   * `complete`: every group, so no window closes and no row is late.
   */
  outputMode?: 'update' | 'append' | 'complete';
}

type Buffers = Record<string, unknown>;

/** A key's buffers, in one window if there are any. */
type Group = Pick<Cell, 'key' | 'windowStart' | 'value'>;

const RESERVED = ['key', 'window', '__proto__'];
/** As in Spark, a closed window's row has the event time of the window's last microsecond. */
const MICROSECOND = 0.001;

export class Aggregate implements Operator {
  readonly description: Operator['description'];
  readonly keepsEventTime: boolean;
  readonly schedule: Operator['schedule'];
  readonly outlivesExpiry: boolean;
  readonly keepsStateMs: number | undefined;
  private readonly outputs: readonly (readonly [string, Aggregator<unknown>])[];
  private readonly mode: NonNullable<AggregateOptions['outputMode']>;

  constructor(
    private readonly keyOf: (row: unknown) => Key,
    private readonly windows: Windows | undefined,
    aggregators: Aggregators<unknown>,
    options: AggregateOptions,
  ) {
    checkOptionNames('aggregate', options, ['name', 'outputMode']);
    const outputs = checkedOutputs(aggregators);
    const sharesRows = outputs.length > 1 || (windows !== undefined && windows.slideMs < windows.sizeMs);
    this.outputs = outputs.map(([output, one]) => [output, isBuiltIn(one) ? one : isolated(one, sharesRows)]);
    this.mode = options.outputMode ?? 'update';
    checkChoice('outputMode', this.mode, ['update', 'append', 'complete']);
    const closes = windows !== undefined && windows.eventTime === undefined && this.mode !== 'complete';
    if (this.mode === 'append' && !closes)
      throw invalidArgument('Append mode emits a window when it closes, so it needs withWatermark and window.');
    this.keepsEventTime = this.mode === 'append';
    this.outlivesExpiry = this.mode === 'append';
    this.keepsStateMs = closes && !this.outlivesExpiry ? windows.sizeMs : undefined;
    this.schedule = closes ? windows.schedule : undefined;
    this.description = {
      name: nameOf('aggregate', options),
      kind: 'aggregate',
      parameters: windows ? { sizeMs: windows.sizeMs, slideMs: windows.slideMs, offsetMs: windows.offsetMs } : {},
      schema: {
        origin: 'derived',
        value: Object.fromEntries(this.outputs.map(([output, { schema = 'any' }]) => [output, schema])),
        aggregates: Object.fromEntries(this.outputs.map(([output, { name }]) => [output, name])),
      },
      stores: [{ name: STATE_STORE, ...(windows && { keyAt: 1 }), derived: false }],
    };
  }

  async run(input: TimedRows, batch: OperatorBatch): Promise<TimedRows> {
    const { cells, rows } = this.windows
      ? this.assign(input, this.windows, batch)
      : { cells: batch.cellsOf(input.rows, this.keyOf), rows: input.rows };
    await batch.load();
    const updated: Cell[] = [];
    batch.eachCell(cells, (cell, i) => {
      if (!cell.changed) {
        cell.set(cell.value ?? this.initial());
        updated.push(cell);
      }
      this.add(cell.value as Buffers, rows[i]);
    });

    if (this.mode === 'complete') {
      await batch.save();
      return { rows: this.results(await this.allGroups(batch), batch) };
    }
    const closed = await this.closed(updated, batch);
    const emitted = this.mode === 'append' ? inKeyOrder(closed, (cell) => cell.storeKey) : updated;
    const groups = emitted.map(({ key, windowStart, value }) => ({ key, windowStart, value }));
    for (const cell of closed) cell.set(undefined);
    // First, because a result may change its buffer.
    await batch.save();
    const results = this.results(groups, batch);
    if (!this.keepsEventTime) return { rows: results };
    const { sizeMs } = this.windows as Windows;
    return { rows: results, times: emitted.map((cell) => (cell.windowStart as number) + sizeMs - MICROSECOND) };
  }

  /** Pairs each row with the cell of each of its open windows. A row is late when it has none. */
  private assign(input: TimedRows, windows: Windows, batch: OperatorBatch): { cells: Cell[]; rows: unknown[] } {
    const { sizeMs, slideMs, eventTime } = windows;
    const closedUpTo = (this.schedule && batch.watermark.previous) ?? -Infinity;
    const cells: Cell[] = [];
    const rows: unknown[] = [];
    batch.eachRow(input.rows, (row, i) => {
      const time = eventTime === undefined ? (input.times?.[i] as number) : eventTimeOf(eventTime(row));
      const key = this.keyOf(row);
      const endsAfter = Math.max(time, closedUpTo);
      let start = windows.lastStart(time);
      if (start + sizeMs <= endsAfter) batch.dropLate(time, start + sizeMs);
      for (; start + sizeMs > endsAfter; start -= slideMs) {
        cells.push(batch.cell(key, start));
        rows.push(row);
      }
    });
    return { cells, rows };
  }

  private async closed(updated: readonly Cell[], batch: OperatorBatch): Promise<Cell[]> {
    if (this.schedule === undefined) return [];
    const bound = this.schedule.dueBelow(batch.watermark.current ?? -Infinity);
    const stored = await batch.closedWindows();
    return [...stored, ...updated.filter((cell) => !cell.stored && (cell.windowStart as number) < bound)];
  }

  private async allGroups(batch: OperatorBatch): Promise<Group[]> {
    return (await batch.wholeState()).map(({ key, value }) => {
      const [start, groupingKey] = this.windows ? (key as ScheduledKey) : [undefined, key];
      return { key: groupingKey, windowStart: start === undefined ? undefined : Number(start), value };
    });
  }

  private initial(): Buffers {
    const buffers: Buffers = {};
    for (const [output, aggregator] of this.outputs) buffers[output] = aggregator.initial();
    return buffers;
  }

  private add(buffers: Buffers, row: unknown): void {
    for (const [output, aggregator] of this.outputs) {
      const buffer = aggregator.add(buffers[output], row);
      if (buffer === undefined) throw invalidArgument(`The add of ${show(output)} must return a buffer.`);
      buffers[output] = buffer;
    }
  }

  private results(groups: readonly Group[], batch: OperatorBatch): unknown[] {
    const results: unknown[] = [];
    batch.eachCell(groups, ({ key, windowStart, value }) => {
      const result: Buffers = this.windows ? { key, window: this.windows.at(windowStart as number) } : { key };
      for (const [output, aggregator] of this.outputs) result[output] = aggregator.result((value as Buffers)[output]);
      results.push(result);
    });
    return results;
  }
}

/** A user's aggregator may start all keys from one object, and may keep a row that other outputs and windows get too. */
function isolated(aggregator: Aggregator<unknown>, sharesRows: boolean): Aggregator<unknown> {
  return {
    name: aggregator.name,
    ...(aggregator.schema !== undefined && { schema: aggregator.schema }),
    initial: () => copyRow(settled(aggregator.initial())),
    add(buffer, row) {
      if (!sharesRows) return settled(aggregator.add(buffer, row));
      // Copying the smaller side keeps a growing buffer from making a batch quadratic.
      const isSmall = typeof buffer !== 'object' || buffer === null;
      return isSmall ? copyRow(settled(aggregator.add(buffer, row))) : settled(aggregator.add(buffer, copyRow(row)));
    },
    result: (buffer) => settled(aggregator.result(buffer)),
  };
}

function checkedOutputs(aggregators: Aggregators<unknown>): [string, Aggregator<unknown>][] {
  const outputs = Object.entries(Object(aggregators) as Record<string, Partial<Aggregator<unknown>> | undefined>);
  if (outputs.length === 0) throw invalidArgument('aggregate needs an object of outputs, such as { n: count() }.');
  for (const [output, given] of outputs) {
    if (RESERVED.includes(output)) throw invalidArgument(`An output cannot be called ${output}. Give it another name.`);
    if (typeof given !== 'object' || typeof given.name !== 'string')
      throw invalidArgument(`The output ${show(output)} must be an aggregator, such as count(), not ${show(given)}.`);
    for (const method of ['initial', 'add', 'result'] as const)
      checkFunction(`The ${method} of ${show(output)}`, Reflect.get(given, method));
    if (given.schema !== undefined) checkSchema(given.schema);
  }
  return outputs as [string, Aggregator<unknown>][];
}
