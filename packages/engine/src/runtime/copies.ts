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
  if (Array.isArray(key)) return key.map(copyKey);
  if (types.isDate(key)) return new Date(key.getTime());
  return Buffer.isBuffer(key) ? Buffer.from(key) : types.isUint8Array(key) ? key.slice() : key;
}

/** Copies the plain data in a row. A frozen object and an instance of a class stay the same objects. */
export function copyRow(row: unknown, copies = new Map<object, unknown>(), depth = 0): unknown {
  if (typeof row !== 'object' || row === null || depth > MAX_DEPTH) return row;
  if (types.isUint8Array(row)) return Buffer.isBuffer(row) ? Buffer.from(row) : row.slice();
  const known = copies.get(row);
  if (known !== undefined) return known;
  const prototype = Object.getPrototypeOf(row) as object | null;
  // An instance of a subclass has one more prototype.
  if (Object.isFrozen(row) || (prototype !== null && !isPlain(row) && !isPlain(prototype))) return row;
  const inner = (part: unknown) => copyRow(part, copies, depth + 1);
  if (Array.isArray(row) || isPlain(row)) {
    const empty: unknown = Array.isArray(row) ? [] : Object.create(null);
    const copy = (
      Array.isArray(row) || prototype === null ? Object.assign(empty as object, row) : { ...row }
    ) as Fields;
    copies.set(row, copy);
    for (const name in copy) if (typeof copy[name] === 'object') copy[name] = inner(copy[name]);
    return copy;
  }
  if (types.isDate(row)) return new Date(row.getTime());
  if (types.isSet(row)) return new Set(Array.from(row, inner));
  return types.isMap(row) ? new Map(Array.from(row, ([key, item]) => [inner(key), inner(item)])) : row;
}

type Fields = Record<string, unknown>;

export function isPlain(value: object): boolean {
  const prototype = Object.getPrototypeOf(value) as object | null;
  return prototype === Object.prototype || prototype === null || Object.getPrototypeOf(prototype) === null;
}
