import { isUtf8 } from 'node:buffer';
import {
  bitmapBytes,
  columnsOf,
  isNullAt,
  padded,
  RESERVED_BYTES,
  reservesSpace,
  slotWidth,
  VARIABLE,
  type Column,
  type TypeLayout,
} from './layout';
import type { Row, StructType } from './schema';

type Read<T = unknown> = (bytes: Buffer, start: number, end: number) => T;
export type RowReader = Read<Row>;

/** Bytes that cannot be a row of the schema. */
export class Misfit extends Error {}

/** A row records no types, so the reader accounts for every byte: that is all that can expose a wrong schema. */
export function compileReader(schema: StructType): RowReader {
  return structReader(columnsOf(schema));
}

function structReader(columns: readonly Column[]): RowReader {
  const fields = columns.map(({ name, layout }) => ({
    name,
    width: layout.width,
    reserves: reservesSpace(layout),
    read: readerOf(layout),
  }));
  const bitmap = bitmapBytes(fields.length);
  const fixed = bitmap + fields.length * 8;
  // Copies of one object share its hidden class, and have even `__proto__` as a property of their own.
  const blank: Row = Object.fromEntries(fields.map(({ name }) => [name, null]));

  return (bytes, start, end) => {
    const size = end - start;
    if (size < fixed) throw new Misfit(`a row has ${size} bytes, and ${fields.length} fields need ${fixed}`);
    const row = { ...blank };
    let unclaimed = size - fixed;
    let slack = 0;
    let index = 0;
    for (const { name, width, reserves, read } of fields) {
      const slot = start + bitmap + index * 8;
      if (isNullAt(bytes, start, index++)) {
        if (reserves) slack += RESERVED_BYTES;
        else if (!isZero(bytes, slot, slot + 8)) throw new Misfit(`${name} is null and yet has a value`);
      } else if (width === VARIABLE) {
        const length = bytes.readUInt32LE(slot);
        const offset = bytes.readUInt32LE(slot + 4);
        if (offset < fixed || offset % 8 !== 0 || offset + length > size)
          throw new Misfit(`${name} is not of a type with a variable length`);
        unclaimed -= reserves ? RESERVED_BYTES : padded(length);
        row[name] = read(bytes, start + offset, start + offset + length);
      } else {
        if (!isZero(bytes, slot + width, slot + 8)) throw new Misfit(`${name} is wider than ${width * 8} bits`);
        row[name] = read(bytes, slot, slot + width);
      }
    }
    if (unclaimed < 0 || unclaimed > slack)
      throw new Misfit(`a row has ${size} bytes, and its ${fields.length} fields account for ${size - unclaimed}`);
    return row;
  };
}

function arrayReader(element: TypeLayout): Read<unknown[]> {
  const read = readerOf(element);
  const width = slotWidth(element);

  return (bytes, start, end) => {
    const count = leadingLength(bytes, start, end, 8);
    const slots = start + 8 + bitmapBytes(count);
    let next = slots + padded(count * width);
    if (next > end) throw new Misfit('an array is too short for its elements');
    const items: unknown[] = [];
    for (let index = 0, slot = slots; index < count; index++, slot += width) {
      if (isNullAt(bytes, start + 8, index)) items.push(null);
      else if (element.width !== VARIABLE) items.push(read(bytes, slot, slot + width));
      else {
        const length = bytes.readUInt32LE(slot);
        const at = start + bytes.readUInt32LE(slot + 4);
        if (at !== next || at + length > end) throw new Misfit("an array's elements do not have a variable length");
        items.push(read(bytes, at, at + length));
        next += padded(length);
      }
    }
    if (next !== end) throw new Misfit('an array is too long for its elements');
    return items;
  };
}

function mapReader(key: TypeLayout, value: TypeLayout): Read {
  const readKeys = arrayReader(key);
  const readValues = arrayReader(value);
  return (bytes, start, end) => {
    const middle = start + 8 + leadingLength(bytes, start, end, 8);
    if (middle > end) throw new Misfit('a map is too short for its keys');
    const keys = readKeys(bytes, start + 8, middle);
    const values = readValues(bytes, middle, end);
    if (keys.length !== values.length) throw new Misfit('a map has keys and values in different numbers');
    return keys.map((item, index) => [item, values[index]]);
  };
}

function readerOf(layout: TypeLayout): Read {
  switch (layout.kind) {
    case 'void':
      return () => {
        throw new Misfit('a VOID field has a value');
      };
    case 'boolean':
      return readBoolean;
    case 'integer':
    case 'date':
      return (bytes, start, end) => bytes.readIntLE(start, end - start);
    case 'long':
    case 'timestamp':
      return readLong;
    case 'float':
      return (bytes, start) => jsonNumber(shortestFloat(bytes.readFloatLE(start)));
    case 'double':
      return (bytes, start) => jsonNumber(bytes.readDoubleLE(start));
    case 'decimal': {
      const readUnscaled = layout.width === VARIABLE ? readWideInteger : readLong;
      return (bytes, start, end) => withScale(readUnscaled(bytes, start, end), layout.scale);
    }
    case 'string':
      return readString;
    case 'binary':
      return (bytes, start, end) => bytes.toString('hex', start, end);
    case 'interval':
      return readInterval;
    case 'variant':
      return readVariant;
    case 'array':
      return arrayReader(layout.element);
    case 'map':
      return mapReader(layout.key, layout.value);
    case 'struct':
      return structReader(layout.columns);
  }
}

function isZero(bytes: Buffer, start: number, end: number): boolean {
  while (start < end) if (bytes[start++] !== 0) return false;
  return true;
}

function leadingLength(bytes: Buffer, start: number, end: number, width: number): number {
  if (start + width > end || !isZero(bytes, start + 4, start + width))
    throw new Misfit('an array, a map or a variant does not start with a length');
  return bytes.readUInt32LE(start);
}

function readBoolean(bytes: Buffer, start: number): boolean {
  const byte = bytes.readUInt8(start);
  if (byte > 1) throw new Misfit(`a BOOLEAN holds ${byte}`);
  return byte === 1;
}

function readLong(bytes: Buffer, start: number): string {
  const near = bytes.readInt32LE(start + 4) * 2 ** 32 + bytes.readUInt32LE(start);
  return String(Number.isSafeInteger(near) ? near : bytes.readBigInt64LE(start));
}

function readWideInteger(bytes: Buffer, start: number, end: number): string {
  if (end === start || end - start > RESERVED_BYTES) throw new Misfit(`a DECIMAL has ${end - start} bytes`);
  return String(BigInt.asIntN((end - start) * 8, BigInt(`0x${bytes.toString('hex', start, end)}`)));
}

function withScale(unscaled: string, scale: number): string {
  if (scale === 0) return unscaled;
  const sign = unscaled.startsWith('-') ? '-' : '';
  const digits = unscaled.slice(sign.length).padStart(scale + 1, '0');
  return `${sign}${digits.slice(0, -scale)}.${digits.slice(-scale)}`;
}

/** 0.1 rather than 0.10000000149011612. */
function shortestFloat(value: number): number {
  for (let digits = 6; digits <= 9 && value !== 0; digits++) {
    const shorter = Number(value.toPrecision(digits));
    if (Math.fround(shorter) === value) return shorter;
  }
  return value;
}

/** JSON has no NaN and no infinity, and drops the sign of zero. */
function jsonNumber(value: number): number | string {
  if (Object.is(value, -0)) return '-0';
  return Number.isFinite(value) ? value : String(value);
}

/** Spark lets a string hold any bytes. Decoding those that are not UTF-8 would merge distinct keys. */
function readString(bytes: Buffer, start: number, end: number): string | { hex: string } {
  const text = bytes.toString('utf8', start, end);
  return text.includes('\ufffd') && !isUtf8(bytes.subarray(start, end))
    ? { hex: bytes.toString('hex', start, end) }
    : text;
}

function readInterval(bytes: Buffer, start: number, end: number): Row {
  if (end - start !== RESERVED_BYTES) throw new Misfit(`an INTERVAL has ${end - start} bytes`);
  return { months: bytes.readInt32LE(start), days: bytes.readInt32LE(start + 4), micros: readLong(bytes, start + 8) };
}

function readVariant(bytes: Buffer, start: number, end: number): Row {
  const middle = start + 4 + leadingLength(bytes, start, end, 4);
  if (middle > end) throw new Misfit('a VARIANT is too short for its value');
  return { value: bytes.toString('hex', start + 4, middle), metadata: bytes.toString('hex', middle, end) };
}
