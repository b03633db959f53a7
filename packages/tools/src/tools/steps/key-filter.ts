import { types } from 'node:util';
import { invalidArgument, show } from '@statekeep/core/for-packages';
import { parseTimestamp } from '@statekeep/files';
import type { KeyFilter, Shape, StoreLayout } from '../../formats/format';
import { fromCell } from '../../text/cell';
import { isFields, toJsonText } from '../../text/json';

/** A key as it was typed on a command line. What it means depends on the store's keys. */
export class KeyText {
  constructor(readonly text: string) {}
}

export interface KeyMatcher extends KeyFilter {
  /** Absent when all keys match. */
  readonly matches: ((key: unknown) => boolean) | undefined;
}

export function keyMatcher(given: KeyFilter, { keyShape, keyAt, innerKeyShape }: StoreLayout): KeyMatcher {
  // Text that is no array cannot be a whole key of such a store.
  const [key, prefix] = [given.key, given.prefix].map((one) =>
    resolve(one, keyAt !== undefined && one instanceof KeyText && !one.text.startsWith('[') ? innerKeyShape : keyShape),
  );
  if (key === undefined && prefix === undefined) return { matches: undefined };
  if (prefix !== undefined && typeof keyShape !== 'object' && !canBePrefix(prefix))
    throw invalidArgument(`A prefix is a string, bytes or an array, not ${show(prefix)}. Put text in double quotes.`);

  const test = (stored: unknown) =>
    (key === undefined || matches(stored, key, equals)) &&
    (prefix === undefined || matches(stored, prefix, startsWith));
  const matchesInner = (stored: unknown) => keyAt !== undefined && test((stored as unknown[])[keyAt]);
  return { key, prefix, matches: (stored) => test(stored) || matchesInner(stored) };
}

function resolve(given: unknown, shape: Shape | undefined): unknown {
  if (!(given instanceof KeyText)) return given;
  const { text } = given;
  const expected = typeof shape === 'object' && !text.startsWith('{') ? Object.values(shape)[0] : shape;
  if (expected === 'string' && !text.startsWith('"')) return text;
  if (expected === 'bigint' && /^-?\d+$/.test(text)) return BigInt(text);
  if (expected === 'date' && shape === expected && /^\d{4}-/.test(text)) return new Date(parseTimestamp(text));
  return fromCell(text);
}

/** Spark's keys are objects. They match an object of some of their fields, or a value for the first. */
function matches(stored: unknown, wanted: unknown, test: (stored: unknown, wanted: unknown) => boolean): boolean {
  if (!isFields(stored)) return test(stored, wanted);
  const fields = isFields(wanted) ? Object.entries(wanted) : [[Object.keys(stored)[0] ?? '', wanted] as const];
  return fields.every(([name, field]) => {
    if (!Object.hasOwn(stored, name))
      throw invalidArgument(`The keys have no field ${show(name)}, only ${Object.keys(stored).map(show).join(', ')}.`);
    // A BIGINT is a decimal string, which people will write as a number.
    const numeral = typeof stored[name] === 'string' && (typeof field === 'number' || typeof field === 'bigint');
    return test(stored[name], numeral ? String(field) : field);
  });
}

function equals(a: unknown, b: unknown): boolean {
  if (typeof a !== 'object' || typeof b !== 'object') return a === b;
  return toJsonText(a) === toJsonText(b);
}

function canBePrefix(prefix: unknown): boolean {
  return typeof prefix === 'string' || Array.isArray(prefix) || types.isUint8Array(prefix);
}

function startsWith(key: unknown, prefix: unknown): boolean {
  if (typeof key === 'string') return typeof prefix === 'string' && key.startsWith(prefix);
  if (types.isUint8Array(key)) return types.isUint8Array(prefix) && prefix.every((byte, i) => byte === key[i]);
  return Array.isArray(key) && Array.isArray(prefix) && prefix.every((element, i) => equals(key[i], element));
}
