import { types } from 'node:util';
import { show } from '@statekeep/core/for-packages';
import { isObject, isText } from '../bytes/json';

// Turns a user's values into what a row stores. Text is taken for every type, since CSV has nothing else.
// Nothing is ever rounded, except to the nearest FLOAT.

const DAY_MS = 86_400_000;
const ISO_TIME = /^(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d:\d\d)(?:\.(\d{1,6}))?(Z|[+-]\d\d:\d\d)$/;

/** A value that its field cannot hold. Each enclosing row or array adds its step to `path`. */
export class BadValue extends Error {
  path = '';

  static expected(what: string, value: unknown): BadValue {
    return new BadValue(value === undefined ? 'is missing' : `must be ${what}, not ${show(value)}`);
  }
}

export function toBoolean(value: unknown): boolean {
  if (value === true || value === 'true') return true;
  if (value === false || value === 'false') return false;
  throw BadValue.expected('true or false', value);
}

export function toInteger(value: unknown, bits: number): bigint {
  const whole = typeof value === 'bigint' || Number.isSafeInteger(value) || (isText(value) && /^-?\d+$/.test(value));
  const integer = whole ? BigInt(value as bigint | number | string) : undefined;
  if (integer !== undefined && BigInt.asIntN(bits, integer) === integer) return integer;
  throw BadValue.expected(`an integer of ${bits} bits${bits > 53 ? ' (as a string, past 2^53)' : ''}`, value);
}

export function toFloat(value: unknown, bits: number): number {
  const spelled = isText(value) && /^(NaN|-?Infinity|-?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?)$/.test(value);
  if (typeof value !== 'number' && !spelled) throw BadValue.expected('a number', value);
  const number = Number(value);
  if (!Number.isFinite(bits === 32 ? Math.fround(number) : number) && /\d/.test(String(value)))
    throw BadValue.expected(`within the range of ${bits}-bit floating point`, value);
  return number;
}

export function toUnscaled(value: unknown, precision: number, scale: number): bigint {
  // A double keeps 15 digits. A number with more may not be the one that was written.
  const exact = typeof value === 'number' && Number(value.toPrecision(15)) === value;
  const text = isText(value) || typeof value === 'bigint' || exact ? String(value) : '';
  const [, sign = '', whole, fraction = ''] = /^(-?)(\d+)(?:\.(\d+))?$/.exec(text) ?? [];
  if (whole !== undefined && !/[^0]/.test(fraction.slice(scale))) {
    const digits = BigInt(whole + fraction.slice(0, scale).padEnd(scale, '0'));
    if (digits < 10n ** BigInt(precision)) return sign ? -digits : digits;
  }
  throw BadValue.expected(`a string that fits DECIMAL(${precision},${scale})`, value);
}

export function toDays(value: unknown): bigint {
  if (!isText(value) || !/^\d{4}-/.test(value)) return toInteger(value, 32);
  if (!isCalendarDay(value)) throw BadValue.expected('days since 1970 or a date such as 2024-01-31', value);
  return BigInt(Date.parse(value) / DAY_MS);
}

export function toMicros(value: unknown): bigint {
  if (types.isDate(value) && !Number.isNaN(value.getTime())) return toInteger(BigInt(value.getTime()) * 1000n, 64);
  if (!isText(value) || !/^\d{4}-/.test(value)) return toInteger(value, 64);
  const [, day = '', time = '', fraction = '', zone = ''] = ISO_TIME.exec(value) ?? [];
  const ms = Date.parse(`${day}T${time}${zone}`);
  if (!isCalendarDay(day) || Number.isNaN(ms))
    throw BadValue.expected('microseconds since 1970 or a time such as 2024-01-31T12:00:00Z', value);
  return BigInt(ms) * 1000n + BigInt(fraction.padEnd(6, '0'));
}

/** `Date.parse` rolls 30 February over into March. */
function isCalendarDay(text: string): boolean {
  const ms = Date.parse(text);
  return !Number.isNaN(ms) && new Date(ms).toISOString().slice(0, 10) === text;
}

export function toBinary(value: unknown): Uint8Array {
  if (types.isUint8Array(value)) return value;
  if (isText(value) && value.length % 2 === 0 && !/[^0-9a-f]/i.test(value)) return Buffer.from(value, 'hex');
  throw BadValue.expected('bytes in hex', value);
}

export function toUtf8(value: unknown): Uint8Array {
  if (isText(value) && value.isWellFormed()) return Buffer.from(value);
  if (isObject(value) && 'hex' in value) return toBinary(value['hex']);
  throw BadValue.expected(isText(value) ? 'a string with no lone surrogate' : 'a string', value);
}
