import type { Key } from '@statekeep/core';
import { checkOptionNames, invalidArgument } from '@statekeep/core/for-packages';
import { checkChoice } from '../arguments';
import { STATE_STORE } from '../metadata/description';
import { inKeyOrder } from '../runtime/key-map';
import type { Operator } from '../runtime/operator';
import type { OperatorBatch } from '../runtime/operator-batch';
import type { Cell } from '../runtime/partition-state';
import type { TimedRows } from '../runtime/row-steps';
import type { ScheduledKey } from '../runtime/schedule';
import { eventTimeOf } from '../time';
import type { Aggregator } from './aggregators';
import { nameOf, type OperatorOptions } from './custom-state';
import { Outputs, type Buffers } from './outputs';
import type { Windows } from './windows';

/** By the name of their output. */
export type Aggregators<T> = Readonly<Record<string, Aggregator<T>>>;

export type Aggregated<A> = { -readonly [N in keyof A]: A[N] extends { result(buffer: never): infer R } ? R : never };

export interface AggregateOptions extends OperatorOptions {
  /**
   * What a batch emits. `update`: the groups that it changed. `append`: the windows that it closed. `complete`: every
   * group, so no window closes and no row is late. The default is `append` for sessions under a watermark, or else `update`.
   */
  outputMode?: 'update' | 'append' | 'complete';
}

export type OutputMode = NonNullable<AggregateOptions['outputMode']>;

/** A key's buffers, in one window if there are any. */
type Group = Pick<Cell, 'key' | 'windowStart' | 'value'>;

/** As in Spark, a closed window's row has the event time of the window's last microsecond. */
export const MICROSECOND = 0.001;

export class Aggregate implements Operator {
  readonly description: Operator['description'];
  readonly keepsEventTime: boolean;
  readonly schedule: Operator['schedule'];
  readonly outlivesExpiry: boolean;
  readonly keepsStateMs: number | undefined;
  private readonly outputs: Outputs;
  private readonly mode: OutputMode;

  constructor(
    private readonly keyOf: (row: unknown) => Key,
    private readonly windows: Windows | undefined,
    aggregators: Aggregators<unknown>,
    options: AggregateOptions,
  ) {
    const canClose = windows !== undefined && windows.eventTime === undefined;
    this.mode = outputModeOf(options, 'update', canClose);
    this.outputs = new Outputs(aggregators, windows !== undefined && windows.slideMs < windows.sizeMs);
    const closes = canClose && this.mode !== 'complete';
    this.keepsEventTime = this.mode === 'append';
    this.outlivesExpiry = this.mode === 'append';
    this.keepsStateMs = closes && !this.outlivesExpiry ? windows.sizeMs : undefined;
    this.schedule = closes ? windows.schedule : undefined;
    this.description = {
      name: nameOf('aggregate', options),
      kind: 'aggregate',
      parameters: windows?.parameters ?? {},
      schema: this.outputs.schema,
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
        cell.set(this.outputs.restore(cell.value ?? {}));
        updated.push(cell);
      }
      this.outputs.add(cell.value as Buffers, rows[i]);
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
    const { bounds } = this.windows as Windows;
    return { rows: results, times: emitted.map((cell) => bounds.endOf(cell.windowStart as number) - MICROSECOND) };
  }

  /** Pairs each row with the cell of each of its open windows. A row is late when it has none. */
  private assign(input: TimedRows, windows: Windows, batch: OperatorBatch): { cells: Cell[]; rows: unknown[] } {
    const { bounds, eventTime } = windows;
    const closedUpTo = (this.schedule && batch.watermark.previous) ?? -Infinity;
    const cells: Cell[] = [];
    const rows: unknown[] = [];
    batch.eachRow(input.rows, (row, i) => {
      const time = eventTime === undefined ? (input.times?.[i] as number) : eventTimeOf(eventTime(row));
      const key = this.keyOf(row);
      const endsAfter = Math.max(time, closedUpTo);
      let start = bounds.lastStart(time);
      if (bounds.endOf(start) <= endsAfter) batch.dropLate(time, bounds.endOf(start));
      for (; bounds.endOf(start) > endsAfter; start = bounds.startBefore(start)) {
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

  private results(groups: readonly Group[], batch: OperatorBatch): unknown[] {
    const results: unknown[] = [];
    batch.eachCell(groups, ({ key, windowStart, value }) => {
      const group = this.windows ? { key, window: this.windows.at(windowStart as number) } : { key };
      results.push(this.outputs.report(value as Buffers, group));
    });
    return results;
  }
}

/** @param canClose Whether there are windows, and a watermark to close them. */
export function outputModeOf(options: AggregateOptions, byDefault: OutputMode, canClose: boolean): OutputMode {
  checkOptionNames('aggregate', options, ['name', 'outputMode']);
  const mode = options.outputMode ?? byDefault;
  checkChoice('outputMode', mode, ['update', 'append', 'complete']);
  if (mode === 'append' && !canClose)
    throw invalidArgument('Append mode emits a window when it closes, so it needs withWatermark and window.');
  return mode;
}
