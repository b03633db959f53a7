import { types } from 'node:util';
import type { Key } from '../contract';
import { decodeValue, encodeValue } from './values';

/** Deeper values go through the encoding, which refuses one that holds itself. */
const MAX_DEPTH = 32;

/** A value as a store would give it back. */
export function copyValue(value: unknown, depth = 0): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (depth < MAX_DEPTH) {
    if (Array.isArray(value)) return value.map((item) => copyValue(item, depth + 1));
    if (isPlain(value)) {
      const copy: Record<string, unknown> = { ...value };
      for (const name in copy) if (typeof copy[name] === 'object') copy[name] = copyValue(copy[name], depth + 1);
      return copy;
    }
    if (types.isDate(value)) return new Date(value.getTime());
  }
  return decodeValue(encodeValue(value));
}

export function copyKey(key: Key): Key {
  // A store takes -0 for 0.
  if (typeof key !== 'object' || key === null) return key === 0 ? 0 : key;
  if (Array.isArray(key)) return key.map(copyKey);
  if (types.isDate(key)) return new Date(key.getTime());
  return Buffer.isBuffer(key) ? Buffer.from(key) : types.isUint8Array(key) ? key.slice() : key;
}

/** Roughly what a decoded value takes in memory. It depends on the value alone. */
export function sizeOfValue(value: unknown, depth = 0): number {
  if (typeof value === 'string') return 16 + value.length;
  // Only a codec can give a value that holds itself.
  if (typeof value !== 'object' || value === null || depth > 8) return 8;
  if (ArrayBuffer.isView(value)) return value.byteLength;
  const isCollection = Array.isArray(value) || types.isMap(value) || types.isSet(value);
  let bytes = 16;
  for (const item of isCollection ? (value as Iterable<unknown>) : Object.values(value))
    bytes += sizeOfValue(item, depth + 1);
  return bytes;
}

export function isPlain(value: object): boolean {
  const prototype = Object.getPrototypeOf(value) as object | null;
  return prototype === Object.prototype || prototype === null || Object.getPrototypeOf(prototype) === null;
}
