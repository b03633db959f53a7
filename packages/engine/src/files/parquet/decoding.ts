import { TextDecoder } from 'node:util';
import type { ParquetParsers, SchemaElement } from 'hyparquet';
import type { ReadSettings } from '../options';
import { parseJson } from '../values/json';
import type { Column } from '../values/schema';
import { fromLocalTime } from '../values/time-zone';
import { parquetLibrary } from './library';

/** How to decode one column, where the library's own way would round or repair values. */
export interface Decoding {
  element: SchemaElement;
  parsers: ParquetParsers;
  /** Applied to each stored value: once, if it is in a dictionary. */
  decode?: (value: unknown) => unknown;
  /** Times wait as numbers. A page of those is small, and rows do not share the one `Date` of a dictionary. */
  isTime?: boolean;
}

const DAY_MS = 86_400_000;
const utf8 = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });

export function decodingOf(element: SchemaElement, column: Column, { timeZone }: ReadSettings): Decoding {
  const { type, converted_type: converted, logical_type: logical } = element;
  const parsers: ParquetParsers = {
    ...parquetLibrary().DEFAULT_PARSERS,
    stringFromBytes: (bytes: Uint8Array | undefined) => bytes && utf8.decode(bytes),
    jsonFromBytes: (bytes: Uint8Array) => parseJson(utf8.decode(bytes), 'Write the file again.'),
  };
  if (converted === 'DECIMAL' || logical?.type === 'DECIMAL') {
    const scale = logical?.type === 'DECIMAL' ? logical.scale : (element.scale ?? 0);
    const exact = column.type === 'string' || column.type === 'bigint' || column.origin === 'untyped';
    const unscaled = { ...element };
    delete unscaled.converted_type;
    return {
      element: unscaled,
      parsers,
      decode: (value) => decimalOf(value as Uint8Array | number | bigint, scale, exact),
    };
  }
  const isDate = converted === 'DATE';
  if (isDate || type === 'INT96' || logical?.type === 'TIMESTAMP' || converted?.startsWith('TIMESTAMP') === true) {
    const isLocal = isDate || (logical?.type === 'TIMESTAMP' && !logical.isAdjustedToUTC);
    const zoned = (time: number): number => fromLocalTime(time, isLocal ? timeZone : undefined);
    const times: Partial<ParquetParsers> = {
      dateFromDays: (days) => zoned(days * DAY_MS),
      timestampFromMilliseconds: (millis) => zoned(Number(millis)),
      timestampFromMicroseconds: (micros) => zoned(floorDivide(micros, 1000n)),
      timestampFromNanoseconds: (nanos) => zoned(floorDivide(nanos, 1_000_000n)),
    };
    return { element, parsers: { ...parsers, ...times }, isTime: true };
  }
  const wantsNumbers =
    type === 'INT64' && column.origin !== 'untyped' && column.type !== 'json' && column.type !== 'bigint';
  return wantsNumbers ? { element, parsers, decode: numberIfExact } : { element, parsers };
}

function numberIfExact(value: unknown): unknown {
  const number = Number(value);
  return Number.isSafeInteger(number) ? number : value;
}

function floorDivide(dividend: bigint, divisor: bigint): number {
  return Number((dividend < 0n ? dividend - divisor + 1n : dividend) / divisor);
}

/** An integer if it has no scale. Otherwise its digits as text if `exact`, or else the nearest number. */
function decimalOf(stored: Uint8Array | number | bigint, scale: number, exact: boolean): unknown {
  const unscaled =
    typeof stored === 'object'
      ? BigInt.asIntN(stored.length * 8, BigInt(`0x0${Buffer.from(stored).toString('hex')}`))
      : BigInt(stored);
  if (scale === 0) return unscaled;
  const digits = (unscaled < 0n ? -unscaled : unscaled).toString().padStart(scale + 1, '0');
  const text = `${unscaled < 0n ? '-' : ''}${digits.slice(0, -scale)}.${digits.slice(-scale)}`;
  return exact ? text : Number(text);
}
