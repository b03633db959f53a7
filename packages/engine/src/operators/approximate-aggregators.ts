import type { Bytes, Key } from '@statekeep/core';
import { encodeKey } from '@statekeep/core/for-engine';
import { checkOptionNames, invalidArgument, show } from '@statekeep/core/for-packages';
import { addHash, countDistinct, hashOf, mergeDistinct, registersFor, type DistinctSketch } from '../sketches/distinct';
import { addNumber, bitsFor, mergeHistograms, percentileOf, type Histogram } from '../sketches/histogram';
import { numeric, skippingNulls, type Aggregator, type Field } from './aggregators';

/**
 * Counts the different values, which may be anything that can be a key. `relativeError` is the standard error, from 0.005 to 0.25.
 * By default it is 0.02, which takes 4 KiB and is exact up to 256 values.
 */
export function approxCountDistinct<T>(
  field: Field<T, Key>,
  options: { relativeError?: number } = {},
): Aggregator<T, unknown, number> {
  const name = 'approxCountDistinct';
  const registers = registersFor(relativeErrorOf(name, options, 0.02, 0.005));
  return {
    name: `${name}(${registers} registers)`,
    initial: () => [],
    add: skippingNulls(name, field, (sketch: DistinctSketch, value) =>
      addHash(sketch, hashOf(bytesOf(value)), registers),
    ),
    merge: (earlier, later) => mergeDistinct(earlier, later, registers),
    result: countDistinct,
  } satisfies Aggregator<T, DistinctSketch, number>;
}

/**
 * The least value that has at least a `fraction` of the values at or below it: 0.5 gives the median. The result is within
 * `relativeError` of that value, which is from 0.001 to 0.25, and 0.01 by default. It is exact up to 128 different values.
 */
export function approxPercentile<T>(
  field: Field<T, number>,
  fraction: number,
  options?: { relativeError?: number },
): Aggregator<T, unknown, number | null>;
export function approxPercentile<T>(
  field: Field<T, number>,
  fractions: readonly number[],
  options?: { relativeError?: number },
): Aggregator<T, unknown, number[] | null>;
export function approxPercentile<T>(
  field: Field<T, number>,
  wanted: number | readonly number[],
  options: { relativeError?: number } = {},
): Aggregator<T> {
  const name = 'approxPercentile';
  const fractions = [wanted].flat();
  if (fractions.length === 0 || !fractions.every((one) => isBetween(one, 0, 1)))
    throw invalidArgument(
      `${name} needs a fraction from 0 to 1, such as 0.95, or an array of them, not ${show(wanted)}.`,
    );
  const bits = bitsFor(relativeErrorOf(name, options, 0.01, 0.001));
  return {
    name: `${name}(${bits} bits)`,
    schema: { bits: 'number', buckets: 'bytes', min: 'number', max: 'number' },
    initial: () => null,
    add: skippingNulls(name, field, (histogram: Histogram | null, value) =>
      addNumber(histogram, numeric(name, value), bits),
    ),
    merge: (earlier, later) => (earlier && later ? mergeHistograms(earlier, later, bits) : (earlier ?? later)),
    result(histogram) {
      if (histogram === null) return null;
      if (typeof wanted === 'number') return percentileOf(histogram, wanted);
      return fractions.map((fraction) => percentileOf(histogram, fraction));
    },
  } satisfies Aggregator<T, Histogram | null>;
}

function relativeErrorOf(name: string, options: { relativeError?: number }, byDefault: number, least: number): number {
  checkOptionNames(name, options, ['relativeError']);
  const { relativeError = byDefault } = options;
  if (isBetween(relativeError, least, 0.25)) return relativeError;
  throw invalidArgument(`The relativeError of ${name} must be from ${least} to 0.25, not ${show(relativeError)}.`);
}

function isBetween(value: unknown, least: number, most: number): boolean {
  return typeof value === 'number' && value >= least && value <= most;
}

function bytesOf(value: unknown): Bytes {
  try {
    return encodeKey(value);
  } catch (cause) {
    throw invalidArgument(
      `approxCountDistinct takes what can be a key, such as a string, a number or an array of them, not ${show(value)}.`,
      cause,
    );
  }
}
