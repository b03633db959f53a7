import { types } from 'node:util';
import { msgpackCodec, type Codec, type Key } from '@statekeep/core';

/** Deeper states go through the store's encoding, which refuses one that holds itself. */
const MAX_DEPTH = 32;

/** A state as the store would give it back, so that one batch sees what several would. */
export function copyState(state: unknown, codec: Codec<unknown> | undefined): unknown {
  if (state === undefined) return undefined;
  return codec === undefined ? copyValue(state, 0) : codec.decode(new Uint8Array(codec.encode(state)));
}

function copyValue(value: unknown, depth: number): unknown {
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
  return msgpackCodec.decode(msgpackCodec.encode(value));
}

export function copyKey(key: Key): Key {
  // A store takes -0 for 0.
  if (typeof key !== 'object' || key === null) return key === 0 ? 0 : key;
  return Array.isArray(key) ? key.map(copyKey) : (copyRow(key) as Key);
}

/** Copies the plain data in a row. An instance of a class stays the same object, since no copy of it need work. */
export function copyRow(row: unknown, copies?: Map<object, unknown>): unknown {
  if (typeof row !== 'object' || row === null) return row;
  const known = copies?.get(row);
  if (known !== undefined) return known;
  if (Array.isArray(row)) {
    // A regular expression's match has fields beside its items.
    const copy = ('index' in row ? Object.assign([], row) : row.slice()) as unknown[];
    copies?.set(row, copy);
    for (let i = 0; i < copy.length; i++)
      if (typeof copy[i] === 'object') copy[i] = copyRow(copy[i], (copies ??= new Map([[row, copy]])));
    return copy;
  }
  if (!isPlain(row)) return copyBuiltIn(row, copies);
  const copy = (Object.getPrototypeOf(row) ? { ...row } : Object.assign(Object.create(null), row)) as Fields;
  copies?.set(row, copy);
  for (const name in copy)
    if (typeof copy[name] === 'object') copy[name] = copyRow(copy[name], (copies ??= new Map([[row, copy]])));
  return copy;
}

type Fields = Record<string, unknown>;

function copyBuiltIn(value: object, copies: Map<object, unknown> | undefined): unknown {
  if (Buffer.isBuffer(value)) return Buffer.from(value);
  if (types.isUint8Array(value)) return value.slice();
  // A subclass has one more prototype.
  if (!isPlain(Object.getPrototypeOf(value) as object)) return value;
  if (types.isDate(value)) return new Date(value.getTime());
  if (types.isSet(value)) {
    const copy = new Set();
    (copies ??= new Map()).set(value, copy);
    for (const item of value) copy.add(copyRow(item, copies));
    return copy;
  }
  if (!types.isMap(value)) return value;
  const copy = new Map();
  (copies ??= new Map()).set(value, copy);
  for (const [key, item] of value) copy.set(copyRow(key, copies), copyRow(item, copies));
  return copy;
}

export function isPlain(value: object): boolean {
  const prototype = Object.getPrototypeOf(value) as object | null;
  return prototype === Object.prototype || prototype === null || Object.getPrototypeOf(prototype) === null;
}
