import { copyValue } from '@statekeep/core/for-engine';
import { checkOptionNames, invalidArgument, show } from '@statekeep/core/for-packages';
import { checkChoice, checkFunction, checkInteger, settled } from '../arguments';
import { firstIndexWhere } from '../binary-search';
import { checkComparable, skippingNulls, type Aggregator, type Comparable, type Field } from './aggregators';

/** A value that is kept for its place in an order. This is a stored format. */
interface Ranked<V> {
  value: V;
  /** Present if the order is given by a function. */
  by?: Comparable;
  /** Present in sessions. Elsewhere what is kept has always come before the row in hand. */
  arrival?: number;
}

/** The value of the first row to arrive or, with `by`, of the row that is least by that. Of equals it takes the first. */
export function first<T, V>(
  field: Field<T, V>,
  options: { by?: Field<T, Comparable> } = {},
): Aggregator<T, unknown, V | null> {
  return oneEnd('first', field, options);
}

/** The value of the last row to arrive or, with `by`, of the row that is greatest by that. Of equals it takes the last. */
export function last<T, V>(
  field: Field<T, V>,
  options: { by?: Field<T, Comparable> } = {},
): Aggregator<T, unknown, V | null> {
  return oneEnd('last', field, options);
}

/**
 * The `n` greatest values, greatest first or, with `by`, the values of the `n` rows that are greatest by that.
 * With `order: 'ascending'` it is the least. Equals stay in order of arrival.
 */
export function topN<T, V>(
  field: Field<T, V>,
  n: number,
  options: { by?: Field<T, Comparable>; order?: 'descending' | 'ascending' } = {},
): Aggregator<T, unknown, V[]> {
  checkInteger('The n of topN', n, 1);
  checkOptionNames('topN', options, ['by', 'order']);
  const { by, order = 'descending' } = options;
  checkChoice('The order of topN', order, ['descending', 'ascending']);
  const sign = order === 'ascending' ? 1 : -1;
  const rankOf = (one: Ranked<V>) => one.by ?? (valueOf(one) as Comparable);
  const place = (top: Ranked<V>[], one: Ranked<V>, keep: (one: Ranked<V>) => Ranked<V>) => {
    checkComparable('topN', rankOf(one), top[0] === undefined ? null : rankOf(top[0]));
    const at = firstIndexWhere(top, (kept) => (sign * compare(rankOf(one), rankOf(kept)) || byArrival(one, kept)) < 0);
    if (at < n) top.splice(at, 0, keep(one));
    if (top.length > n) top.pop();
    return top;
  };
  return {
    name: `topN(${n}, ${order}, by ${by === undefined ? 'value' : 'function'})`,
    schema: 'array',
    initial: () => [],
    add: ranking('topN', field, by, (top: Ranked<V>[], one) => place(top, one, copyOf)),
    merge: (earlier, later) => later.reduce((top, one) => place(top, one, (same) => same), earlier),
    result: (top) => top.map(valueOf),
  } satisfies Aggregator<T, Ranked<V>[], V[]>;
}

function oneEnd<T, V>(
  end: 'first' | 'last',
  field: Field<T, V>,
  options: { by?: Field<T, Comparable> },
): Aggregator<T, Ranked<V> | null, V | null> {
  checkOptionNames(end, options, ['by']);
  const { by } = options;
  const beats = (one: Ranked<V>, kept: Ranked<V> | null) => {
    if (by !== undefined) checkComparable(`The by of ${end}`, one.by, kept?.by ?? null);
    if (kept === null) return true;
    const order = compare(one.by ?? 0, kept.by ?? 0) || byArrival(one, kept);
    return end === 'first' ? order < 0 : order > 0;
  };
  return {
    name: `${end}(by ${by === undefined ? 'arrival' : 'function'})`,
    schema: { value: 'any', 'by?': 'any', 'arrival?': 'number' },
    initial: () => null,
    add: ranking(end, field, by, (kept: Ranked<V> | null, one) => (beats(one, kept) ? copyOf(one) : kept)),
    merge: (earlier, later) => (later !== null && beats(later, earlier) ? later : earlier),
    result: (kept) => (kept === null ? null : kept.value),
  };
}

/** An `add` that skips a row with no value or no place in the order. */
function ranking<T, V, B>(
  name: string,
  field: Field<T, V>,
  by: Field<T, Comparable> | undefined,
  fold: (buffer: B, one: Ranked<V>) => B,
) {
  if (by !== undefined) checkFunction(`The by of ${name}`, by);
  return skippingNulls(name, field, (buffer: B, value, row, arrival) => {
    const one: Ranked<V> = { value };
    if (by !== undefined) {
      const rank = settled(by(row));
      if (rank === null || rank === undefined) return buffer;
      one.by = rank;
    }
    if (arrival !== undefined) one.arrival = arrival;
    return fold(buffer, one);
  });
}

/** A schema does not reach into an array, so the tools can have written anything there. */
function valueOf<V>(one: Ranked<V>): V {
  if (Object.hasOwn(Object(one) as object, 'value')) return one.value;
  throw invalidArgument(
    `The buffer of topN must be an array of { value }, and has ${show(one)}. Convert it with statekeep migrate --transform.`,
  );
}

/** As the store would give it back, and apart from the row, which others may change. */
function copyOf<V>(one: Ranked<V>): Ranked<V> {
  return copyValue(one) as Ranked<V>;
}

function compare(a: Comparable, b: Comparable): number {
  return a < b ? -1 : Number(a > b);
}

function byArrival(one: Ranked<unknown>, kept: Ranked<unknown>): number {
  return (one.arrival ?? Infinity) - (kept.arrival ?? -Infinity);
}
