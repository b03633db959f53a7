import { show } from '@statekeep/core/for-packages';
import { checkOptions, TIMESTAMP_OPTIONS, type TimestampOptions } from '../options';
import { Refusal } from '../refusal';
import { fromLocalTime } from '../time-zone';

const MONTHS = 'january february march april may june july august september october november december'.split(' ');

const WEEKDAY = String.raw`(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+)?`;
const TIME = String.raw`(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?(?:\s*([ap])m)?`;
const ZONE = String.raw`(z|utc|gmt)?(?:([-+−])(\d\d?)(?::?(\d\d))?)?(?: utc| \([^()]+\)|\[[\w/+-]+\])?`;
const spelling = (date: string): RegExp => new RegExp(String.raw`^${date}(?:(?:t|:|,?\s+)${TIME}\s*${ZONE})?$`, 'i');

/** Each has three groups for the date, in the order given, and then those of the time and the zone. */
const SPELLINGS: readonly [RegExp, 'ymd' | 'dmy' | 'mdy' | 'either'][] = [
  [spelling(String.raw`(\d{4})[-/.](\d\d?)[-/.](\d\d?)`), 'ymd'],
  [spelling(String.raw`(\d\d?)\.(\d\d?)\.(\d{4})`), 'dmy'],
  [spelling(String.raw`(\d\d?)[-/](\d\d?)[-/](\d{4})`), 'either'],
  [spelling(String.raw`${WEEKDAY}(\d\d?)\.?[-/ ]([a-z]{3,9})\.?[-/ ](\d{4})`), 'dmy'],
  [spelling(String.raw`${WEEKDAY}([a-z]{3,9})\.? +(\d\d?),? (\d{4})`), 'mdy'],
];
const COMPACT = /^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)/i;

const UNITS_PER_SECOND = { seconds: 1, milliseconds: 1e3, microseconds: 1e6, nanoseconds: 1e9 };
const PLAUSIBLE_SECONDS = [Date.UTC(1980, 0) / 1000, Date.UTC(2100, 0) / 1000] as const;
const FOUR_CENTURIES_MS = 146_097 * 86_400_000;
const LATEST_DATE = 8.64e15;

/**
 * Reads a time in any usual spelling as epoch milliseconds, and drops what is finer. It never consults the
 * machine's zone or locale, and throws `INVALID_ARGUMENT` for a time that is ambiguous or does not exist.
 */
export function parseTimestamp(text: string, options?: TimestampOptions): number {
  return timestampIn(text, options === undefined ? {} : checkOptions(options, TIMESTAMP_OPTIONS));
}

/** With options that have been checked. */
export function timestampIn(text: string, options: TimestampOptions): number {
  const trimmed = text.trim();
  for (const [pattern, order] of SPELLINGS) {
    const match = pattern.exec(trimmed);
    if (match) return instantOf(match, order, options);
  }
  if (/^-?\d+(\.\d+)?$/.test(trimmed)) return fromEpoch(trimmed, options);
  if (COMPACT.test(trimmed)) return timestampIn(trimmed.replace(COMPACT, '$1-$2-$3T$4:$5:$6'), options);
  throw new Refusal(
    `${show(text)} is not a time. Write it like 2024-01-31T18:30:00Z, with a four-digit year and a numeric offset if any.`,
  );
}

function instantOf(match: RegExpExecArray, order: (typeof SPELLINGS)[number][1], options: TimestampOptions): number {
  // Indexed, because destructuring a match runs an iterator, which costs more than the rest of this function.
  const { 0: text, 1: first = '', 2: second = '', 3: third = '', 4: hours = 0, 5: minutes = 0, 6: seconds = 0 } = match;
  const { 7: fraction, 8: half, 9: utc, 10: sign, 11: offsetHours = 0, 12: offsetMinutes = 0 } = match;
  const dayFirst = order === 'either' ? isDayFirst(text, Number(first), Number(second), options) : order === 'dmy';
  const year = Number(order === 'ymd' ? first : third);
  const month = monthOf(order === 'ymd' || dayFirst ? second : first);
  const day = Number(order === 'ymd' ? third : dayFirst ? first : second);
  const hour = half === undefined ? Number(hours) : (Number(hours) % 12) + (half.toLowerCase() === 'p' ? 12 : 0);

  // Date.UTC takes the years 0 to 99 for 1900 to 1999. The calendar repeats every 400 years.
  const midnight = Date.UTC(year + 400, month - 1, day) - FOUR_CENTURIES_MS;
  const validDay =
    month >= 1 &&
    month <= 12 &&
    day >= 1 &&
    (day <= 28 || day <= new Date(Date.UTC(year + 400, month, 0)).getUTCDate());
  const validTime = Number(hours) <= (half === undefined ? 23 : 12) && Number(minutes) < 60 && Number(seconds) < 60;
  if (!validDay || !validTime || Number(offsetHours) > 18 || Number(offsetMinutes) > 59) {
    throw new Refusal(
      `${show(text)} is not a time that exists. Correct it${order === 'either' ? ', or check dateOrder' : ''}.`,
    );
  }
  const milliseconds = fraction === undefined ? 0 : Number(fraction.slice(0, 3).padEnd(3, '0'));
  const local = midnight + ((hour * 60 + Number(minutes)) * 60 + Number(seconds)) * 1000 + milliseconds;
  if (utc !== undefined || sign !== undefined) {
    return local - (sign === '+' ? 60_000 : -60_000) * (Number(offsetHours) * 60 + Number(offsetMinutes));
  }
  if (/(utc|[)\]])$/i.test(text))
    throw new Refusal(`${show(text)} names a zone but no offset. Write it like 2024-01-31T18:30:00+01:00.`);
  return fromLocalTime(local, options.timeZone);
}

function isDayFirst(text: string, first: number, second: number, { dateOrder }: TimestampOptions): boolean {
  if (dateOrder !== undefined) return dateOrder === 'day-first';
  if (first > 12 || second > 12 || first === second) return first > 12;
  throw new Refusal(
    `${show(text)} could have the day or the month first. Set dateOrder to 'day-first' or 'month-first'.`,
  );
}

function monthOf(text: string): number {
  return text.length < 3 ? Number(text) : MONTHS.findIndex((name) => name.startsWith(text.toLowerCase())) + 1;
}

/** Moves the decimal point in the text, since a number cannot hold nanoseconds. */
function fromEpoch(numeral: string, { epochUnit }: TimestampOptions): number {
  const [earliest, latest] = PLAUSIBLE_SECONDS;
  const isPlausible = (units: number): boolean =>
    Number(numeral) / units >= earliest && Number(numeral) / units < latest;
  const perSecond = epochUnit ? UNITS_PER_SECOND[epochUnit] : Object.values(UNITS_PER_SECOND).find(isPlausible);
  if (perSecond === undefined) {
    const remedy =
      "If it counts from 1970, set epochUnit, as in 'seconds'. If a spreadsheet wrote it, format the column as a date.";
    throw new Refusal(`the number ${show(numeral)} could be a time in more than one way. ${remedy}`);
  }
  const [whole = '', fraction = ''] = numeral.split('.');
  const time = Number(BigInt(whole + fraction.slice(0, 3).padEnd(3, '0')) / BigInt(perSecond));
  if (Math.abs(time) > LATEST_DATE) throw new Refusal(`${show(numeral)} is too large for a time. Check epochUnit.`);
  return time;
}
