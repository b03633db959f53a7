import { types } from 'node:util';
import { warn } from '@statekeep/core';
import { invalidArgument, show } from '@statekeep/core/for-packages';
import { parseTimestamp } from '@statekeep/files';

/** Milliseconds, or a number and a unit: `'500 ms'`, `'10 minutes'`, `'1.5h'`. */
export type Duration = number | string;

/** A `Date`, epoch milliseconds, or a text that `parseTimestamp` reads, in UTC if it has no zone. */
export type Time = Date | number | string;

/** A `Date` holds times up to this far from the epoch. */
export const MAX_TIME = 8.64e15;

const YEAR_10000 = Date.UTC(10_000, 0);
/** As seconds, from 2001 to 2100. As milliseconds, a few weeks early in 1970. */
const LIKELY_SECONDS = { from: 1e9, to: Date.UTC(2100, 0) / 1000 };
const CONVERT = "Convert it to milliseconds, or declare a file's column as 'timestamp'.";
let warnedOfSeconds = false;

const UNITS: readonly (readonly [RegExp, number])[] = [
  [/^(ms|milliseconds?)$/, 1],
  [/^(s|secs?|seconds?)$/, 1000],
  [/^(m|mins?|minutes?)$/, 60_000],
  [/^(h|hours?)$/, 3_600_000],
  [/^(d|days?)$/, 86_400_000],
  [/^(w|weeks?)$/, 604_800_000],
];

/** Whole milliseconds, from `least` up. */
export function millisOf(what: string, duration: unknown, least: number): number {
  const millis = typeof duration === 'string' ? parse(duration) : duration;
  if (typeof millis === 'number' && Number.isInteger(millis) && millis >= least && millis <= MAX_TIME) return millis;
  const range = least > -MAX_TIME ? ` from ${least} up` : '';
  throw invalidArgument(
    `${what} must be whole milliseconds${range}, or a text such as '10 minutes', not ${show(duration)}.`,
  );
}

function parse(text: string): number {
  const [, amount, unit = ''] = /^(-?\d+(?:\.\d+)?)\s*([a-z]+)$/.exec(text.trim().toLowerCase()) ?? [];
  return Math.round(Number(amount) * (UNITS.find(([names]) => names.test(unit))?.[1] ?? NaN));
}

export function showTime(millis: number): string {
  return Math.abs(millis) <= MAX_TIME ? new Date(millis).toISOString() : String(millis);
}

export function epochMillisOf(time: unknown): number {
  if (typeof time === 'string') return parseTimestamp(time);
  const millis = typeof time === 'number' ? time : time instanceof Date || types.isDate(time) ? time.getTime() : NaN;
  if (Math.abs(millis) <= MAX_TIME) return millis;
  throw invalidArgument(`A time must be a valid Date, epoch milliseconds or a text, not ${show(time)}.`);
}

/** A count in a finer unit would put the watermark past every true row for good, and one in seconds would hardly move it. */
export function eventTimeOf(time: unknown): number {
  if (typeof time !== 'number') return epochMillisOf(time);
  if (time >= YEAR_10000)
    throw invalidArgument(`The event time ${time} is past the year 9999, so it is not in milliseconds. ${CONVERT}`);
  if (time >= LIKELY_SECONDS.from && time < LIKELY_SECONDS.to && !warnedOfSeconds) {
    warnedOfSeconds = true;
    warn(`The event time ${time} is read as milliseconds, in 1970, but looks like seconds. ${CONVERT}`);
  }
  return epochMillisOf(time);
}
