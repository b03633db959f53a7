import { invalidArgument, show } from '@statekeep/core/for-packages';
import { settled } from '../arguments';
import { QueryError } from '../errors';
import { eventTimeOf } from '../time';
import type { WatermarkRule } from './watermark';

/** A batch's rows at some step. Once they have event times, each row's is at its index in `times`. */
export interface TimedRows {
  readonly rows: readonly unknown[];
  readonly times?: readonly number[] | undefined;
}

/** A step that keeps no keyed state. */
export type RowStep =
  { readonly type: 'map' | 'filter' | 'flatMap'; readonly apply: (row: unknown) => unknown } | WatermarkStep;

export interface WatermarkStep extends WatermarkRule {
  readonly type: 'withWatermark';
  readonly apply: (row: unknown) => unknown;
}

export function runRowStep({ type, apply }: RowStep, input: TimedRows, batchId: number): TimedRows {
  const rows: unknown[] = [];
  const times: number[] = [];
  let i = 0;
  const emit = (row: unknown): void => {
    rows.push(row);
    if (input.times !== undefined) times.push(input.times[i] as number);
  };
  try {
    for (; i < input.rows.length; i++) {
      const result = settled(apply(input.rows[i]));
      if (type === 'map') emit(result);
      else if (type === 'withWatermark') times.push(eventTimeOf(result));
      else if (type === 'flatMap') for (const row of rowsIn(result)) emit(settled(row));
      else if (result) emit(input.rows[i]);
    }
  } catch (error) {
    throw new QueryError('FUNCTION_FAILED', { batchId, step: `${type}, at row ${i + 1} of its input` }, error);
  }
  return type === 'withWatermark' ? { rows: input.rows, times } : { rows, times: input.times && times };
}

export function concatenate(inputs: readonly TimedRows[]): TimedRows {
  const hasTimes = inputs.every(({ times }) => times !== undefined);
  return {
    rows: inputs.flatMap(({ rows }) => rows),
    times: hasTimes ? inputs.flatMap(({ times = [] }) => times) : undefined,
  };
}

/** A string is iterable too, but nobody who returns one wants its characters as rows. */
export function rowsIn(result: unknown): Iterable<unknown> {
  if (typeof result === 'object' && result !== null && Symbol.iterator in result) return result as Iterable<unknown>;
  throw invalidArgument(`The function must return an array or another iterable of rows, not ${show(result)}.`);
}
