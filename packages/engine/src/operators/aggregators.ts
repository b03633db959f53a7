import { types } from 'node:util';
import { checkOptionNames, invalidArgument, show } from '@statekeep/core/for-packages';
import { checkFunction, settled } from '../arguments';
import type { Schema } from '../metadata/schema';
import { Warnings } from '../warnings';

/** Folds rows of type `T` into a buffer `B`, which is the stored state and must be plain data, and reports an `R`. */
export interface Aggregator<T, B = unknown, R = unknown> {
  /** Recorded, so that a restart with another function under the same output is refused. */
  readonly name: string;
  /** Of the buffer. */
  readonly schema?: Schema;
  initial(): B;
  /**
   * Returns the new buffer, which may be the old one, changed. In sessions it also gets `arrival`, which rises with each
   * row of the key, so that `merge` can tell which of two rows came first.
   */
  add(buffer: B, row: T, arrival?: number): B;
  /** Sessions need it. Returns the buffer of two sessions together, given in order of event time, and may change either. */
  merge?(earlier: B, later: B): B;
  result(buffer: B): R;
}

/** As in SQL, the built-in aggregators skip null and undefined, and most give null if there was nothing else. */
export type Field<T, V> = (row: T) => V | null | undefined;
type Numeric = number | bigint;
export type Comparable = number | bigint | string | Date;

/** The `add` functions that keep no part of a row. */
const builtIn = new WeakSet<object>();

export function isBuiltIn(aggregator: Aggregator<unknown>): boolean {
  return builtIn.has(Reflect.get(aggregator, 'add'));
}

function countRow(n: number): number {
  return n + 1;
}
builtIn.add(countRow);

/** Defines a custom aggregator. It only helps TypeScript to infer the types. */
export function aggregator<T, B, R>(definition: Aggregator<T, B, R>): Aggregator<T, B, R> {
  return definition;
}

/** Counts rows, or those in which `field` has a value. */
export function count<T>(field?: Field<T, unknown>): Aggregator<T, number, number> {
  const base = { name: 'count', schema: 'number', initial: () => 0, result: (n: number) => n } as const;
  const add = field === undefined ? countRow : skippingNulls('count', field, countRow);
  return { ...base, add, merge: (earlier, later) => earlier + later };
}

/** Numbers add up as JavaScript's do, with a warning once that is no longer exact to the unit. Bigints are always exact. */
export function sum<T>(field: Field<T, number>): Aggregator<T, number | null, number | null>;
export function sum<T>(field: Field<T, bigint>): Aggregator<T, bigint | null, bigint | null>;
export function sum<T>(field: Field<T, Numeric>): Aggregator<T, Numeric | null, Numeric | null> {
  const warnings = new Warnings();
  const fold = (buffer: Numeric | null, value: Numeric) => {
    const total = buffer ?? 0;
    if (typeof value === 'bigint' || typeof total === 'bigint') return whole(total) + whole(value);
    return add('sum', total, value, warnings);
  };
  return {
    name: 'sum',
    schema: 'number',
    initial: () => null,
    add: skippingNulls('sum', field, fold),
    // Infinities of both signs leave a NaN, which `fold` would refuse.
    merge: (earlier, later) => (later === null ? earlier : Number.isNaN(later) ? later : fold(earlier, later)),
    result: (total) => total,
  };
}

export function min<T, V extends Comparable>(field: Field<T, V>): Aggregator<T, V | null, V | null> {
  return extreme('min', field, (a, b) => a < b);
}

export function max<T, V extends Comparable>(field: Field<T, V>): Aggregator<T, V | null, V | null> {
  return extreme('max', field, (a, b) => a > b);
}

export function mean<T>(field: Field<T, number>): Aggregator<T, { count: number; sum: number }, number | null> {
  const warnings = new Warnings();
  return {
    name: 'mean',
    schema: { count: 'number', sum: 'number' },
    initial: () => ({ count: 0, sum: 0 }),
    add: skippingNulls('mean', field, (buffer: { count: number; sum: number }, value) => {
      buffer.sum = add('mean', buffer.sum, value, warnings);
      buffer.count++;
      return buffer;
    }),
    merge: (earlier, later) => ({
      count: earlier.count + later.count,
      sum: Number.isNaN(later.sum) ? NaN : add('mean', earlier.sum, later.sum, warnings),
    }),
    result: (buffer) => (buffer.count === 0 ? null : buffer.sum / buffer.count),
  };
}

/** Welford's running moments, which keep their precision where a sum of squares loses it. */
interface Moments {
  count: number;
  mean: number;
  m2: number;
}

/** The population's standard deviation or, with `sample`, the estimate that Spark SQL's `stddev` gives. */
export function stdev<T>(
  field: Field<T, number>,
  options: { sample?: boolean } = {},
): Aggregator<T, Moments, number | null> {
  checkOptionNames('stdev', options, ['sample']);
  const warnings = new Warnings();
  const lostDegrees = options.sample === true ? 1 : 0;
  return {
    name: 'stdev',
    schema: { count: 'number', mean: 'number', m2: 'number' },
    initial: () => ({ count: 0, mean: 0, m2: 0 }),
    add: skippingNulls('stdev', field, (moments: Moments, value) => {
      const delta = numeric('stdev', value) - moments.mean;
      const step = delta / ++moments.count;
      moments.mean += step;
      moments.m2 += delta * (delta - step);
      staysFinite('stdev', moments.m2, value, warnings);
      return moments;
    }),
    merge(earlier, later) {
      if (earlier.count === 0 || later.count === 0) return earlier.count === 0 ? later : earlier;
      const count = earlier.count + later.count;
      const delta = later.mean - earlier.mean;
      const step = (delta * later.count) / count;
      const m2 = earlier.m2 + later.m2 + delta * step * earlier.count;
      staysFinite('stdev', m2, later.mean, warnings);
      return { count, mean: earlier.mean + step, m2 };
    },
    result: (moments) => (moments.count > lostDegrees ? Math.sqrt(moments.m2 / (moments.count - lostDegrees)) : null),
  };
}

function extreme<T, V extends Comparable>(
  name: string,
  field: Field<T, V>,
  beats: (a: V, b: V) => boolean,
): Aggregator<T, V | null, V | null> {
  const fold = (best: V | null, value: V) => {
    checkComparable(name, value, best);
    if (best !== null && !beats(value, best)) return best;
    return typeof value === 'object' ? (new Date(value) as V) : value;
  };
  return {
    name,
    initial: () => null,
    add: skippingNulls(name, field, fold),
    merge: (earlier, later) => (later === null ? earlier : fold(earlier, later)),
    result: (best) => best,
  };
}

export function checkComparable(name: string, value: unknown, other: Comparable | null): void {
  if (!isComparable(value))
    throw invalidArgument(`${name} takes numbers, bigints, strings or dates, not ${show(value)}.`);
  if (other !== null && typeof other !== typeof value)
    throw invalidArgument(`${name} cannot compare ${show(value)} with ${show(other)}. Convert them to one type.`);
}

/** The `add` of a built-in aggregator. `fold` must copy what it keeps of a row. */
export function skippingNulls<T, V, B>(
  name: string,
  field: Field<T, V>,
  fold: (buffer: B, value: V, row: T, arrival?: number) => B,
) {
  checkFunction(name, field);
  const addRow = (buffer: B, row: T, arrival?: number): B => {
    const value = settled(field(row));
    return value === null || value === undefined ? buffer : fold(buffer, value, row, arrival);
  };
  builtIn.add(addRow);
  return addRow;
}

/** One NaN, or one string, would spoil the state for good. */
export function numeric(name: string, value: unknown): number {
  if (typeof value === 'number' && !Number.isNaN(value)) return value;
  throw invalidArgument(`${name} takes numbers, not ${show(value)}. Convert the value, or return null to skip it.`);
}

function add(name: string, total: number, value: number, warnings: Warnings): number {
  const next = total + numeric(name, value);
  if (Math.abs(next) <= Number.MAX_SAFE_INTEGER || !staysFinite(name, next, value, warnings)) return next;
  if (next - total !== value || next - value !== total) {
    warnings.once(
      'inexact',
      () =>
        `The total of a ${name} has passed 2^53, where numbers are rounded: ${total} + ${value} gave ${next}. To keep a total exact, give sum a function that returns a bigint.`,
    );
  }
  return next;
}

/** No later row can bring a buffer back from an infinity. */
function staysFinite(name: string, buffer: number, value: number, warnings: Warnings): boolean {
  if (Number.isFinite(buffer)) return true;
  warnings.once(
    'infinite',
    () =>
      `A ${name} became ${buffer} when it took ${value}, and its key's result will never be finite again. Return null to skip such values.`,
  );
  return false;
}

function whole(value: unknown): bigint {
  if (typeof value === 'bigint' || Number.isInteger(value)) return BigInt(value as Numeric);
  throw invalidArgument(`sum cannot add ${show(value)} and a bigint. Convert the values to one type.`);
}

function isComparable(value: unknown): boolean {
  if (typeof value === 'number' || types.isDate(value)) return !Number.isNaN(Number(value));
  return typeof value === 'string' || typeof value === 'bigint';
}
