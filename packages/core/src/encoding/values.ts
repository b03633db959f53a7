import { types } from 'node:util';
import { Packr, RESERVE_START_SPACE, RESET_BUFFER_MODE, REUSE_BUFFER_MODE } from 'msgpackr';
import { invalidArgument, messageOf, show, StateStoreError } from '../errors';
import { asBuffer, toBuffer, toBytes, writeBytes, type Bytes } from './bytes';
import { isAscii } from './text';
import { MAX_ENCODED_BYTES, tooLarge } from './too-large';

// Values are MessagePack. What msgpackr would change, or could not tell apart, is written as an escape:
// the array [undefined, kind, ...parts]. Its extensions would do the same, but they are global to the process.
// A value that holds any escape is itself wrapped in one, so that other values need no second walk when read.
const Escape = { Root: 0, Undefined: 1, NegativeZero: 2, BigInt: 3, Utf16: 4, Map: 5, Set: 6, Object: 7 } as const;
type Escape = (typeof Escape)[keyof typeof Escape];

/** A limit is on a string's or an array's own bytes, so this much comes on top. */
export const VALUE_HEADER = 5;
const MAX_DEPTH = 256;
/** msgpackr keeps its buffer however far it has grown, so after a larger value it gets a new one. */
const MAX_KEPT_BYTES = 4 * 1024 * 1024;
/** msgpackr renames the first of these, and takes the others for hints about the object. */
const SPECIAL_NAMES = new Set(['__proto__', 'constructor', 'toJSON', 'hasOwnProperty']);

// A short ASCII string is its own bytes, and so needs no trip through a buffer.
const FIXSTR = 0xa0;
const STR8 = 0xd9;
const STRING_HEADERS = Array.from({ length: 256 }, (_, length) =>
  length < 32 ? String.fromCharCode(FIXSTR + length) : String.fromCharCode(STR8, length),
);

const packr = new Packr({ useRecords: false, variableMapSize: true, copyBuffers: true });
// msgpackr copies bytes out as the type that it reads from, and users must get plain arrays.
const scratch = new Uint8Array(64 * 1024);
const scratchBuffer = Buffer.from(scratch.buffer);

/**
 * The result starts with `header`, which is short. Adding one afterwards would copy the value again.
 * A value that is plainly over `limit` is refused before any copy is made. The caller checks the exact size.
 */
export function encodeValue(value: unknown, header: Bytes = '', limit = MAX_ENCODED_BYTES): Bytes {
  if (value === undefined) throw invalidArgument('undefined cannot be a value. Remove the key, or put null.');
  if (typeof value === 'string' && value.length < STRING_HEADERS.length && isAscii(value))
    // Unlike +, join copies. The user's string may be a slice that keeps a much larger one alive.
    return [header, STRING_HEADERS[value.length], value].join('');
  const walk = { escaped: false, bytes: 0, limit };
  const plain = toPlain(value, 0, walk);
  const root = walk.escaped ? [undefined, Escape.Root, plain] : plain;
  const mode = REUSE_BUFFER_MODE | RESET_BUFFER_MODE | RESERVE_START_SPACE | header.length;
  const packed = packr.pack(root, mode) as Buffer & { start: number; end: number };
  writeBytes(packed, packed.start, header);
  if (packed.end > MAX_KEPT_BYTES) packr.useBuffer(Buffer.allocUnsafeSlow(scratch.length));
  return toBytes(packed, packed.start, packed.end);
}

/** Decodes the value that fills `bytes` from `start` on. */
export function decodeValue(bytes: Bytes, start = 0): unknown {
  const first = bytes.charCodeAt(start);
  if (first === STR8 || (first & 0xe0) === FIXSTR) {
    const text = bytes.slice(start + (first === STR8 ? 2 : 1));
    if (text.length === (first === STR8 ? bytes.charCodeAt(start + 1) : first - FIXSTR) && isAscii(text)) return text;
  }
  try {
    const fits = bytes.length <= scratch.length;
    if (fits) writeBytes(scratchBuffer, 0, bytes);
    const plain: unknown = packr.unpack(fits ? scratch : new Uint8Array(toBuffer(bytes)), { start, end: bytes.length });
    return isEscape(plain) ? fromPlain(plain[2]) : plain;
  } catch (cause) {
    throw new StateStoreError(
      'CORRUPT',
      `A stored value is damaged (${messageOf(cause)}). Restore the state from a savepoint.`,
      { cause },
    );
  }
}

interface Walk {
  escaped: boolean;
  /** The value takes this many at least. */
  bytes: number;
  readonly limit: number;
}

function count(walk: Walk, bytes: number): void {
  if ((walk.bytes += bytes) > walk.limit + VALUE_HEADER) throw tooLarge('value', `${walk.bytes} or more`, walk.limit);
}

function escape(walk: Walk, kind: Escape, parts: unknown[] = []): unknown[] {
  walk.escaped = true;
  return [undefined, kind, ...parts];
}

function toPlain(value: unknown, depth: number, walk: Walk): unknown {
  switch (typeof value) {
    case 'string':
      count(walk, value.length);
      return survivesUtf8(value) ? value : escape(walk, Escape.Utf16, [Buffer.from(value, 'utf16le')]);
    case 'number':
      return Object.is(value, -0) ? escape(walk, Escape.NegativeZero) : value;
    case 'boolean':
      return value;
    case 'bigint':
      return BigInt.asIntN(64, value) === value ? value : escape(walk, Escape.BigInt, [value.toString()]);
    case 'undefined':
      return escape(walk, Escape.Undefined);
    case 'object':
      return value === null ? null : objectToPlain(value, depth + 1, walk);
    default:
      throw unsupported(value);
  }
}

function objectToPlain(value: object, depth: number, walk: Walk): unknown {
  if (depth > MAX_DEPTH) throw invalidArgument(`A value cannot hold itself, or nest more than ${MAX_DEPTH} deep.`);
  if (Array.isArray(value)) return listToPlain(value, depth, walk);
  if (Object.prototype.toString.call(value) === '[object Object]') return fieldsToPlain(value, depth, walk);
  if (types.isUint8Array(value)) {
    count(walk, value.length);
    return asBuffer(value);
  }
  if (types.isDate(value) && !Number.isNaN(value.getTime())) return new Date(value.getTime());
  if (types.isMap(value)) return escape(walk, Escape.Map, listToPlain([...value].flat(), depth, walk));
  if (types.isSet(value)) return escape(walk, Escape.Set, listToPlain([...value], depth, walk));
  throw unsupported(value);
}

function listToPlain(list: readonly unknown[], depth: number, walk: Walk): unknown[] {
  const plain: unknown[] = [];
  for (let i = 0; i < list.length; i++) {
    const item = list[i];
    if (item === undefined && !(i in list))
      throw invalidArgument('An array with holes cannot be stored. Fill them with null.');
    count(walk, 1);
    plain.push(toPlain(item, depth, walk));
  }
  return plain;
}

function fieldsToPlain(value: object, depth: number, walk: Walk): unknown {
  const symbols = Object.getOwnPropertySymbols(value);
  if (symbols.length > 0 && symbols.some((symbol) => Object.prototype.propertyIsEnumerable.call(value, symbol))) {
    throw invalidArgument(
      `${show(value)} has a symbol for a field name, which cannot be stored. Use a string, or pass a valueCodec.`,
    );
  }
  const plain: Record<string, unknown> = { ...value };
  const names = Object.keys(plain);
  if (!names.every(isOrdinaryName)) {
    return escape(walk, Escape.Object, listToPlain(Object.entries(plain).flat(), depth, walk));
  }
  for (const name of names) {
    count(walk, name.length + 1);
    const field = plain[name];
    const converted = toPlain(field, depth, walk);
    if (converted !== field) plain[name] = converted;
  }
  return plain;
}

function isOrdinaryName(name: string): boolean {
  return !SPECIAL_NAMES.has(name) && survivesUtf8(name);
}

/** Without its native add-on msgpackr reads with `TextDecoder`, which drops a leading byte-order mark. */
function survivesUtf8(text: string): boolean {
  return text.isWellFormed() && text.charCodeAt(0) !== 0xfeff;
}

function unsupported(value: unknown): StateStoreError {
  return invalidArgument(
    `${show(value)} cannot be stored. Use key types, numbers, objects, arrays, Map and Set, or pass a valueCodec.`,
  );
}

function isEscape(plain: unknown): plain is unknown[] {
  return Array.isArray(plain) && plain.length > 1 && plain[0] === undefined;
}

function fromPlain(plain: unknown): unknown {
  if (isEscape(plain)) return unescape(plain[1], plain.slice(2).map(fromPlain));
  if (Array.isArray(plain)) return plain.map(fromPlain);
  if (typeof plain !== 'object' || plain === null || types.isUint8Array(plain) || types.isDate(plain)) return plain;
  return Object.fromEntries(Object.entries(plain).map(([name, field]) => [name, fromPlain(field)]));
}

function unescape(kind: unknown, parts: unknown[]): unknown {
  const pairs = () => Array.from({ length: parts.length / 2 }, (_, i) => [parts[2 * i], parts[2 * i + 1]] as const);
  switch (kind) {
    case Escape.Undefined:
      return undefined;
    case Escape.NegativeZero:
      return -0;
    case Escape.BigInt:
      return BigInt(parts[0] as string);
    case Escape.Utf16:
      return Buffer.from(parts[0] as Uint8Array).toString('utf16le');
    case Escape.Map:
      return new Map(pairs());
    case Escape.Set:
      return new Set(parts);
    case Escape.Object:
      return Object.fromEntries(pairs() as [string, unknown][]);
    default:
      throw new Error(`unknown escape ${show(kind)}`);
  }
}
