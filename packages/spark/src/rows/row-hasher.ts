import { unsupported } from '../bytes/errors';
import { bitmapBytes, columnsOf, isNullAt, slotWidth, VARIABLE, type Column, type TypeLayout } from './layout';
import { hashBytes, hashInt } from './murmur3';
import type { StructType } from './schema';

type Hash = (bytes: Buffer, start: number, end: number, seed: number) => number;

/** Gives Spark's `hash` of some of a row's columns. The row must be known to fit the schema. */
export type RowHasher = (bytes: Buffer, start: number) => number;

const SEED = 42;
const ZERO = Buffer.alloc(8);
const FLOAT_NAN = Buffer.from('0000c07f', 'hex');
const DOUBLE_NAN = Buffer.from('000000000000f87f', 'hex');

export function compileHasher(schema: StructType, columnIndexes: readonly number[]): RowHasher {
  const hash = structHasher(columnsOf(schema), columnIndexes);
  return (bytes, start) => hash(bytes, start, bytes.length, SEED);
}

export function partitionOf(hash: number, partitions: number): number {
  return ((hash % partitions) + partitions) % partitions;
}

function structHasher(columns: readonly Column[], indexes: readonly number[] = [...columns.keys()]): Hash {
  const bitmap = bitmapBytes(columns.length);
  const cells = indexes.map((index) => ({ index, hash: cellHasher((columns[index] as Column).layout) }));
  return (bytes, start, _, seed) => {
    for (const { index, hash } of cells)
      if (!isNullAt(bytes, start, index)) seed = hash(bytes, start, start + bitmap + index * 8, seed);
    return seed;
  };
}

function arrayHasher(element: TypeLayout): Hash {
  const hash = cellHasher(element);
  const width = slotWidth(element);
  return (bytes, start, _, seed) => {
    const count = bytes.readUInt32LE(start);
    const slots = start + 8 + bitmapBytes(count);
    for (let index = 0; index < count; index++)
      if (!isNullAt(bytes, start + 8, index)) seed = hash(bytes, start, slots + index * width, seed);
    return seed;
  };
}

/** Hashes the value in a slot of the row or array that begins at `start`. */
function cellHasher(layout: TypeLayout): (bytes: Buffer, start: number, slot: number, seed: number) => number {
  const hash = hasherOf(layout);
  const { width } = layout;
  if (width !== VARIABLE) return (bytes, _, slot, seed) => hash(bytes, slot, slot + width, seed);
  return (bytes, start, slot, seed) => {
    const at = start + bytes.readUInt32LE(slot + 4);
    return hash(bytes, at, at + bytes.readUInt32LE(slot), seed);
  };
}

function hasherOf(layout: TypeLayout): Hash {
  switch (layout.kind) {
    case 'boolean':
    case 'integer':
      return (bytes, start, end, seed) => hashInt(bytes.readIntLE(start, end - start), seed);
    case 'float':
    case 'double':
      return hashFloat;
    case 'array':
      return arrayHasher(layout.element);
    case 'struct':
      return structHasher(layout.columns);
    case 'interval':
      return (bytes, start, end, seed) => hashInt(bytes.readInt32LE(start), hashBytes(bytes, start + 8, end, seed));
    case 'map':
    case 'variant':
      throw unsupported('The key', `a ${layout.kind.toUpperCase()} as a partition column`);
    default:
      return hashBytes;
  }
}

function hashFloat(bytes: Buffer, start: number, end: number, seed: number): number {
  const width = end - start;
  const value = width === 4 ? bytes.readFloatLE(start) : bytes.readDoubleLE(start);
  if (Number.isNaN(value)) return hashBytes(width === 4 ? FLOAT_NAN : DOUBLE_NAN, 0, width, seed);
  return value === 0 ? hashBytes(ZERO, 0, width, seed) : hashBytes(bytes, start, end, seed);
}
