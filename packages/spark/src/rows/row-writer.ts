import type { ByteSink } from '../bytes/byte-sink';
import { isList, isObject, type JsonObject } from '../bytes/json';
import {
  bitmapBytes,
  columnsOf,
  padded,
  RESERVED_BYTES,
  reservesSpace,
  slotWidth,
  VARIABLE,
  type Column,
  type TypeLayout,
} from './layout';
import { BadValue, toBinary, toBoolean, toDays, toFloat, toInteger, toMicros, toUnscaled, toUtf8 } from './scalars';
import type { StructType } from './schema';

/** Appends a value to the sink, or throws `BadValue`. */
export type RowWriter = (sink: ByteSink, value: unknown) => void;

/** A fixed value goes into its slot. A variable one is appended, and `slot` is of no use to it. */
type Write = (sink: ByteSink, value: unknown, slot: number) => void;

/** Spark compares keys by their bytes, so these are exactly the bytes that its own writer gives. */
export function compileWriter(schema: StructType): RowWriter {
  return structWriter(columnsOf(schema));
}

function structWriter(columns: readonly Column[]): RowWriter {
  const fields = columns.map((column) => ({ ...column, write: writerOf(column.layout) }));
  const names = columns.map(({ name }) => name);
  const bitmap = bitmapBytes(fields.length);

  return (sink, value) => {
    const row = withProperties(value, names);
    const start = sink.reserve(bitmap + fields.length * 8);
    fields.forEach(({ name, layout, nullable, write }, index) => {
      const slot = start + bitmap + index * 8;
      const item = Object.hasOwn(row, name) ? row[name] : undefined;
      const at = sink.length;
      try {
        if (item !== null) writeCell(sink, layout, write, item, start, slot);
        else if (nullable) setNull(sink, start, index);
        else throw new BadValue('must not be null');
      } catch (error) {
        throw under(`.${name}`, error);
      }
      if (!reservesSpace(layout)) return;
      sink.reserve(at + RESERVED_BYTES - sink.length);
      if (item === null) point(sink, slot, at - start, layout.kind === 'interval' ? RESERVED_BYTES : 0);
    });
  };
}

function arrayWriter(element: TypeLayout): RowWriter {
  const write = writerOf(element);
  const width = slotWidth(element);

  return (sink, items) => {
    if (!isList(items)) throw BadValue.expected('an array', items);
    const start = sink.length;
    sink.uintLE(items.length, 8).reserve(bitmapBytes(items.length));
    const slots = sink.reserve(padded(items.length * width));
    for (const [index, item] of items.entries()) {
      try {
        if (item === null) setNull(sink, start + 8, index);
        else writeCell(sink, element, write, item, start, slots + index * width);
      } catch (error) {
        throw under(`[${index}]`, error);
      }
    }
  };
}

function mapWriter(key: TypeLayout, value: TypeLayout): RowWriter {
  const writeKeys = arrayWriter(key);
  const writeValues = arrayWriter(value);
  return (sink, pairs) => {
    if (!isList(pairs) || !pairs.every(isPair)) throw BadValue.expected('an array of [key, value] pairs', pairs);
    const [keys, values] = [0, 1].map((side) => pairs.map((pair) => pair[side]));
    if (new Set(keys).size < pairs.length) throw BadValue.expected('a map that has each key once', pairs);
    const start = sink.reserve(8);
    writeKeys(sink, keys);
    sink.bytes.writeUInt32LE(sink.length - start - 8, start);
    writeValues(sink, values);
  };
}

function isPair(pair: unknown): pair is readonly unknown[] {
  return isList(pair) && pair.length === 2 && pair[0] !== null;
}

function writerOf(layout: TypeLayout): Write {
  const { width } = layout;
  const integer =
    (convert: (value: unknown) => bigint): Write =>
    ({ bytes }, value, slot) => {
      if (width === 8) bytes.writeBigInt64LE(convert(value), slot);
      else bytes.writeIntLE(Number(convert(value)), slot, width);
    };

  switch (layout.kind) {
    case 'void':
      return (_, value) => {
        throw BadValue.expected('null', value);
      };
    case 'boolean':
      return integer((value) => BigInt(toBoolean(value)));
    case 'integer':
    case 'long':
      return integer((value) => toInteger(value, width * 8));
    case 'date':
      return integer(toDays);
    case 'timestamp':
      return integer(toMicros);
    case 'float':
    case 'double':
      return ({ bytes }, value, slot) => writeFloat(bytes, toFloat(value, width * 8), slot, width);
    case 'decimal': {
      const unscaled = (value: unknown) => toUnscaled(value, layout.precision, layout.scale);
      return width === VARIABLE ? (sink, value) => sink.append(wideInteger(unscaled(value))) : integer(unscaled);
    }
    case 'string':
      return (sink, value) => sink.append(toUtf8(value));
    case 'binary':
      return (sink, value) => sink.append(toBinary(value));
    case 'interval':
      return writeInterval;
    case 'variant':
      return writeVariant;
    case 'array':
      return arrayWriter(layout.element);
    case 'map':
      return mapWriter(layout.key, layout.value);
    case 'struct':
      return structWriter(layout.columns);
  }
}

function writeCell(
  sink: ByteSink,
  { width }: TypeLayout,
  write: Write,
  item: unknown,
  start: number,
  slot: number,
): void {
  const at = sink.length;
  write(sink, item, slot);
  if (width !== VARIABLE) return;
  const size = sink.length - at;
  sink.reserve(padded(size) - size);
  point(sink, slot, at - start, size);
}

function point({ bytes }: ByteSink, slot: number, offset: number, size: number): void {
  bytes.writeUInt32LE(offset, bytes.writeUInt32LE(size, slot));
}

function setNull({ bytes }: ByteSink, bitmap: number, index: number): void {
  const at = bitmap + (index >> 3);
  bytes[at] = bytes.readUInt8(at) | (1 << (index & 7));
}

function under(step: string, error: unknown): unknown {
  if (error instanceof BadValue) error.path = step + error.path;
  return error;
}

function withProperties(value: unknown, names: readonly string[]): JsonObject {
  if (!isObject(value)) throw BadValue.expected(`an object with the fields ${names.join(', ')}`, value);
  const stray = Object.keys(value).find((name, index) => name !== names[index] && !names.includes(name));
  if (stray === undefined) return value;
  throw new BadValue(`has the field ${JSON.stringify(stray)}, and the schema has only ${names.join(', ')}`);
}

/** A NaN gets Java's bits: JavaScript's vary with how it was made. */
function writeFloat(bytes: Buffer, value: number, slot: number, width: number): void {
  if (Number.isNaN(value)) bytes.writeUInt16LE(width === 4 ? 0x7fc0 : 0x7ff8, slot + width - 2);
  else if (width === 4) bytes.writeFloatLE(value, slot);
  else bytes.writeDoubleLE(value, slot);
}

/** The shortest big-endian two's complement. */
function wideInteger(value: bigint): Buffer {
  let bits = 8;
  while (BigInt.asIntN(bits, value) !== value) bits += 8;
  const hex = BigInt.asUintN(bits, value).toString(16);
  return Buffer.from(hex.padStart(bits / 4, '0'), 'hex');
}

function writeInterval(sink: ByteSink, value: unknown): void {
  const { months, days, micros } = withProperties(value, ['months', 'days', 'micros']);
  const at = sink.reserve(RESERVED_BYTES);
  sink.bytes.writeInt32LE(Number(toInteger(months, 32)), at);
  sink.bytes.writeInt32LE(Number(toInteger(days, 32)), at + 4);
  sink.bytes.writeBigInt64LE(toInteger(micros, 64), at + 8);
}

function writeVariant(sink: ByteSink, variant: unknown): void {
  const { value, metadata } = withProperties(variant, ['value', 'metadata']);
  const bytes = toBinary(value);
  sink.uintLE(bytes.length, 4).append(bytes).append(toBinary(metadata));
}
