import { types } from 'node:util';
import type { Codec } from '@statekeep/core';
import { copyValue, isPlain } from '@statekeep/core/for-engine';

/** What lies deeper in a row is shared. */
const MAX_DEPTH = 32;
const SMALL_PARTS = 24;

/** A state as the store would give it back, so that one batch sees what several would. */
export function copyState(state: unknown, codec: Codec<unknown> | undefined): unknown {
  if (state === undefined) return undefined;
  return codec === undefined ? copyValue(state) : codec.decode(new Uint8Array(codec.encode(state)));
}

export function isSmall(state: unknown): boolean {
  return roomAfter(state, SMALL_PARTS) >= 0;
}

function roomAfter(value: unknown, room: number): number {
  if (typeof value !== 'object' || value === null) return room - 1;
  if (Array.isArray(value) ? value.length > room : Object.getPrototypeOf(value) !== Object.prototype) return -1;
  let left = room - 1;
  for (const name in value) if (left < 0 || (left = roomAfter((value as Fields)[name], left)) < 0) break;
  return left;
}

/** Copies the plain data in a row. A frozen object and an instance of a class stay the same objects. */
export function copyRow(row: unknown, seen?: Map<object, unknown>, depth = 0): unknown {
  if (typeof row !== 'object' || row === null || depth > MAX_DEPTH) return row;
  if (seen === undefined && isFlat(row)) return { ...row };
  const copies = seen ?? new Map<object, unknown>();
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

function isFlat(row: object): boolean {
  if (Object.getPrototypeOf(row) !== Object.prototype || Object.isFrozen(row)) return false;
  for (const name in row) if (typeof (row as Fields)[name] === 'object' && (row as Fields)[name] !== null) return false;
  return true;
}

type Fields = Record<string, unknown>;
