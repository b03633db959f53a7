import { TextDecoder } from 'node:util';
import { show } from '@statekeep/core/for-packages';
import type { ParquetParsers, SchemaElement, SchemaTree } from 'hyparquet';
import type { ReadSettings } from '../options';
import { Refusal } from '../refusal';
import { fromLocalTime } from '../time-zone';
import { parseJson } from '../values/json';
import { isRounded } from '../values/numbers';
import type { FileColumn } from '../values/schema';
import { parquetLibrary } from './library';

/** How to decode one column, where the library's own way would round or repair values. */
export interface ColumnDecoding {
  element: SchemaElement;
  parsers: ParquetParsers;
  /** Applied to each stored value: once, if it is in a dictionary. */
  decode?: (value: unknown) => unknown;
  /** Times wait as numbers. A page of those is small, and rows do not share the one `Date` of a dictionary. */
  isTime?: boolean;
}

const DAY_MS = 86_400_000;
const LATEST_DATE = 8.64e15;
/** An INT96 that overflowed in its writer has negative nanoseconds, and the library takes it for a time before 4000 BC. */
const EARLIEST_INT96 = Date.UTC(-4000, 0);
const utf8 = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });

export function decodingOf(tree: SchemaTree, column: FileColumn, settings: ReadSettings): ColumnDecoding {
  const { timeZone } = settings;
  const { element } = tree;
  const warnOfRounding = (remedy: string): void =>
    settings.warn(`The column ${show(column.name)} has more digits than a number holds, and is rounded. ${remedy}`);
  if (tree.children.some(hasLongDecimals)) warnOfRounding('Write its decimals as text, or as columns of their own.');
  const { type, converted_type: converted, logical_type: logical } = element;
  const parsers: ParquetParsers = {
    ...parquetLibrary().DEFAULT_PARSERS,
    ...timeParsers(column, (time) => new Date(time)),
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
      decode(value) {
        const decimal = decimalOf(value as Uint8Array | number | bigint, scale);
        if (exact || typeof decimal !== 'string') return decimal;
        if (column.origin === 'inferred' && decimal.length > 16 && isRounded(decimal))
          warnOfRounding("Declare it as 'string' to keep them, or as 'number'.");
        return Number(decimal);
      },
    };
  }
  const isDate = converted === 'DATE';
  if (isDate || type === 'INT96' || logical?.type === 'TIMESTAMP' || converted?.startsWith('TIMESTAMP') === true) {
    const isLocal = isDate || (logical?.type === 'TIMESTAMP' && !logical.isAdjustedToUTC);
    const zoned = (time: number): number => fromLocalTime(time, isLocal ? timeZone : undefined);
    return { element, parsers: { ...parsers, ...timeParsers(column, zoned) }, isTime: true };
  }
  const wantsNumbers =
    type === 'INT64' && column.origin !== 'untyped' && column.type !== 'json' && column.type !== 'bigint';
  return wantsNumbers ? { element, parsers, decode: numberIfExact } : { element, parsers };
}

function timeParsers({ name }: FileColumn, finish: (time: number) => unknown): Partial<ParquetParsers> {
  const checked = (time: number, earliest = -LATEST_DATE): unknown => {
    if (time >= earliest && time <= LATEST_DATE) return finish(time);
    throw new Refusal(
      `in column ${show(name)}, a time in this row or a later one is outside the range of dates. Write the file again without it, or select other columns.`,
    );
  };
  return {
    dateFromDays: (days) => checked(days * DAY_MS),
    timestampFromMilliseconds: (millis) => checked(Number(millis)),
    timestampFromMicroseconds: (micros) => checked(floorDivide(micros, 1000n)),
    timestampFromNanoseconds: (nanos) => checked(floorDivide(nanos, 1_000_000n), EARLIEST_INT96),
  };
}

function hasLongDecimals({ element, children }: SchemaTree): boolean {
  return (element.converted_type === 'DECIMAL' && (element.precision ?? 0) > 15) || children.some(hasLongDecimals);
}

function numberIfExact(value: unknown): unknown {
  const number = Number(value);
  return Number.isSafeInteger(number) ? number : value;
}

function floorDivide(dividend: bigint, divisor: bigint): number {
  return Number((dividend < 0n ? dividend - divisor + 1n : dividend) / divisor);
}

/** An integer if it has no scale. Otherwise its digits as text. */
function decimalOf(stored: Uint8Array | number | bigint, scale: number): bigint | string {
  const unscaled =
    typeof stored === 'object'
      ? BigInt.asIntN(stored.length * 8, BigInt(`0x0${Buffer.from(stored).toString('hex')}`))
      : BigInt(stored);
  if (scale === 0) return unscaled;
  const digits = (unscaled < 0n ? -unscaled : unscaled).toString().padStart(scale + 1, '0');
  return `${unscaled < 0n ? '-' : ''}${digits.slice(0, -scale)}.${digits.slice(-scale)}`;
}
