import { types } from 'node:util';

/** A replacer for `JSON.stringify`. It spells out what JSON would refuse, or turn into `null` or `{}`. */
export function spellOut(this: Record<string, unknown>, name: string, value: unknown): unknown {
  if (isOddNumber(value)) return String(value);
  if (typeof value !== 'object' || value === null) return value;
  // A Buffer's toJSON has already run.
  const original = this[name];
  if (types.isUint8Array(original)) return Buffer.from(original).toString('base64');
  return types.isMap(value) || types.isSet(value) ? [...value] : value;
}

export function isOddNumber(value: unknown): value is bigint | number {
  return typeof value === 'bigint' || (typeof value === 'number' && !Number.isFinite(value));
}
