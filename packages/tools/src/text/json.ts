import { types } from 'node:util';
import { invalidArgument, show } from '@statekeep/core/for-packages';
import { parseTimestamp } from '@statekeep/files';
import { escapeUnprintable } from './printable';

// Every key and value has one JSON form. What JSON cannot hold is an object with a single tag, such as {"$bigint":"1"}.

type Fields = Record<string, unknown>;

interface Tag {
  readonly holds: string;
  /** Gives `MALFORMED` for a body that is not what the tag holds. */
  read(body: unknown): unknown;
}

const MALFORMED = Symbol('malformed');
const SPECIAL_NUMBERS: readonly unknown[] = ['NaN', 'Infinity', '-Infinity'];

const TAGS = new Map(
  Object.entries<Tag>({
    $number: {
      holds: '"NaN", "Infinity" or "-Infinity"',
      read: (body) => (SPECIAL_NUMBERS.includes(body) ? Number(body) : MALFORMED),
    },
    $bigint: {
      holds: 'digits in a string',
      read: (body) => (typeof body === 'string' && /^-?\d+$/.test(body) ? BigInt(body) : MALFORMED),
    },
    $date: { holds: 'a time such as "2024-01-31T12:00:00.000Z"', read: readDate },
    $bytes: { holds: 'base64', read: readBytes },
    $map: {
      holds: 'a list of [key, value] pairs with no key twice',
      read: (body) =>
        Array.isArray(body) && body.every((pair) => Array.isArray(pair) && pair.length === 2)
          ? holdingAll(new Map(fromJson(body) as [unknown, unknown][]), body)
          : MALFORMED,
    },
    $set: { holds: 'a list', read: (body) => (Array.isArray(body) ? new Set(fromJson(body) as unknown[]) : MALFORMED) },
    $undefined: { holds: 'true', read: (body) => (body === true ? undefined : MALFORMED) },
    // For an object that would pass for one of these.
    $object: { holds: 'an object', read: (body) => (isFields(body) ? readFields(body, Object.keys(body)) : MALFORMED) },
  }),
);

/** Any key or value as one line of JSON, which is safe to print. */
export function toJsonText(value: unknown): string {
  return escapeUnprintable(isPlain(value) ? JSON.stringify(value) : write(value));
}

/** Turns the tags in parsed JSON into what they stand for. It changes its argument. */
export function fromJson(json: unknown): unknown {
  if (Array.isArray(json)) return json.map(fromJson);
  if (!isFields(json)) return json;
  const names = Object.keys(json);
  const tag = tagOf(names);
  if (tag === undefined) return readFields(json, names);
  const [name] = names as [string];
  const value = tag.read(json[name]);
  if (value === MALFORMED) throw invalidArgument(`${name} must hold ${tag.holds}, not ${show(json[name])}`);
  return value;
}

export function isFields(value: unknown): value is Fields {
  return typeof value === 'object' && Object.prototype.toString.call(value) === '[object Object]';
}

function tagOf(names: readonly string[]): Tag | undefined {
  return names.length === 1 ? TAGS.get(names[0] as string) : undefined;
}

/** Whether `JSON.stringify`, which is much faster than `write`, gives the same. */
function isPlain(value: unknown): boolean {
  if (typeof value === 'string' || typeof value === 'boolean' || value === null) return true;
  if (typeof value === 'number') return Math.abs(value) <= Number.MAX_SAFE_INTEGER && !Object.is(value, -0);
  if (Array.isArray(value)) return value.every(isPlain);
  if (!isFields(value)) return false;
  const names = Object.keys(value);
  return tagOf(names) === undefined && names.every((name) => isPlain(value[name]));
}

function write(value: unknown): string {
  if (value === undefined) return '{"$undefined":true}';
  if (typeof value === 'number') return writeNumber(value);
  if (typeof value === 'bigint') return `{"$bigint":"${value.toString()}"}`;
  if (typeof value !== 'object' || value === null) return JSON.stringify(value);
  if (Array.isArray(value)) return `[${value.map(write).join(',')}]`;
  if (types.isDate(value)) return `{"$date":"${value.toISOString()}"}`;
  if (types.isUint8Array(value)) return `{"$bytes":"${Buffer.from(value).toString('base64')}"}`;
  if (types.isMap(value)) return `{"$map":${write([...value])}}`;
  if (types.isSet(value)) return `{"$set":${write([...value])}}`;
  const fields = Object.entries(value).map(([name, field]) => `${JSON.stringify(name)}:${write(field)}`);
  return tagOf(Object.keys(value)) ? `{"$object":{${fields.join(',')}}}` : `{${fields.join(',')}}`;
}

function writeNumber(value: number): string {
  if (!Number.isFinite(value)) return `{"$number":"${value}"}`;
  if (Object.is(value, -0)) return '-0.0';
  // In digits alone it would be read back as a bigint.
  return Math.abs(value) > Number.MAX_SAFE_INTEGER ? value.toExponential() : String(value);
}

function holdingAll(map: ReadonlyMap<unknown, unknown>, pairs: readonly unknown[]): unknown {
  return map.size === pairs.length ? map : MALFORMED;
}

function readFields(fields: Fields, names: readonly string[]): Fields {
  for (const name of names) if (typeof fields[name] === 'object') fields[name] = fromJson(fields[name]);
  return fields;
}

/** `Date` is trusted only with its own spelling: it rolls 30 February over, and takes a time with no zone for a local one. */
function readDate(body: unknown): unknown {
  if (typeof body !== 'string') return MALFORMED;
  const date = new Date(body);
  return date.toJSON() === body ? date : new Date(parseTimestamp(body));
}

/** `Buffer` skips what is not base64. */
function readBytes(body: unknown): unknown {
  const bytes = typeof body === 'string' ? Buffer.from(body, 'base64') : undefined;
  return bytes !== undefined && bytes.toString('base64') === body ? new Uint8Array(bytes) : MALFORMED;
}
