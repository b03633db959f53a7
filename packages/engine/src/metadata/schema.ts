import { types } from 'node:util';
import { invalidArgument, show } from '@statekeep/core/for-packages';

const TYPES = [
  'any',
  'null',
  'boolean',
  'number',
  'bigint',
  'date',
  'string',
  'bytes',
  'array',
  'map',
  'set',
  'object',
] as const;

/** The shape of a key or a state: a type, or an object's fields. A field whose name ends in `?` may be absent. Any part may be null. */
export type Schema = (typeof TYPES)[number] | { readonly [field: string]: Schema };

type Fields = Exclude<Schema, string>;

/** An object with more fields than this is being used as a dictionary. */
const MAX_FIELDS = 64;
const MAX_DEPTH = 4;

/** Widens `seen`, the schema of some earlier values, to cover one more. */
export function observeSchema(value: unknown, seen?: Schema): Schema {
  const schema = schemaOf(value, 0);
  return seen === undefined ? schema : union(seen, schema);
}

function schemaOf(value: unknown, depth: number): Schema {
  if (value === null || value === undefined) return 'null';
  if (typeof value !== 'object') return TYPES.find((type) => type === typeof value) ?? 'any';
  if (Array.isArray(value)) return 'array';
  if (types.isDate(value)) return 'date';
  if (types.isUint8Array(value)) return 'bytes';
  if (types.isMap(value)) return 'map';
  if (types.isSet(value)) return 'set';
  const fields = Object.entries(value);
  if (fields.length > MAX_FIELDS || depth === MAX_DEPTH) return 'object';
  return Object.fromEntries(fields.map(([name, field]) => [name, schemaOf(field, depth + 1)]));
}

/** An aggregation's schema, with `any` for each number that `seen` has as something else: a sum may be a bigint. */
export function widenNumbers(derived: Schema, seen: Schema): Schema {
  if (typeof derived === 'string' || typeof seen === 'string') return derived;
  return Object.fromEntries(
    Object.entries(derived).map(([field, schema]) => [
      field,
      widenNumber(schema, seen[field] ?? seen[field.replace(/\?$/, '')]),
    ]),
  );
}

export function widenNumber(derived: Schema, seen: Schema | undefined): Schema {
  return derived === 'number' && (seen === 'bigint' || seen === 'any') ? 'any' : derived;
}

/** The name of a value's class, if it has methods that the built-in encoding would leave behind. */
export function classOf(value: unknown): string | undefined {
  if (!isObject(schemaOf(value, MAX_DEPTH))) return undefined;
  const prototype = Object.getPrototypeOf(value) as object | null;
  if (prototype === null || Object.getPrototypeOf(prototype) === null) return undefined;
  return Object.getOwnPropertyNames(prototype).length > 1 ? prototype.constructor.name : undefined;
}

function union(a: Schema, b: Schema): Schema {
  if (a === b || b === 'null') return a;
  if (a === 'null') return b;
  if (typeof a === 'string' || typeof b === 'string') return isObject(a) && isObject(b) ? 'object' : 'any';
  const pairs = pairFields(a, b);
  if (pairs.length > MAX_FIELDS) return 'object';
  return Object.fromEntries(
    pairs.map(({ name, left, right }) => [
      left?.required === true && right?.required === true ? name : `${name}?`,
      union(left?.schema ?? 'null', right?.schema ?? 'null'),
    ]),
  );
}

/** Whether code that expects `wanted` can take what was stored as `stored`. */
export function schemaFits(stored: Schema, wanted: Schema): boolean {
  if (stored === wanted || stored === 'null' || stored === 'any' || wanted === 'any') return true;
  if (typeof stored === 'string' || typeof wanted === 'string') return isObject(stored) && isObject(wanted);
  return pairFields(stored, wanted).every(({ left, right }) => {
    if (right === undefined || (right.required && left?.required !== true)) return false;
    return left === undefined || schemaFits(left.schema, right.schema);
  });
}

export function checkSchema(schema: unknown): void {
  if (typeof schema === 'object' && schema !== null && !Array.isArray(schema))
    Object.values(schema).forEach(checkSchema);
  else if (!TYPES.some((type) => type === schema))
    throw invalidArgument(`A schema is an object of schemas or one of ${TYPES.join(', ')}, not ${show(schema)}.`);
}

function isObject(schema: Schema): boolean {
  return schema === 'object' || typeof schema === 'object';
}

function pairFields(a: Fields, b: Fields) {
  const byName = (fields: Fields) =>
    new Map(
      Object.entries(fields).map(([name, schema]) => [
        name.replace(/\?$/, ''),
        { schema, required: !name.endsWith('?') },
      ]),
    );
  const [left, right] = [byName(a), byName(b)];
  return [...new Set([...left.keys(), ...right.keys()])].map((name) => ({
    name,
    left: left.get(name),
    right: right.get(name),
  }));
}
