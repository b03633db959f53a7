import { types } from 'node:util';
import type { Key } from '../contract';
import { invalidArgument, show, StateStoreError } from '../errors';
import { toBuffer, toBytes, toUint8Array, type Bytes } from './bytes';
import { BytesBuilder } from './bytes-builder';
import { decodeNumber, encodeNumber } from './sortable-number';
import { decodeText, encodeText } from './text';

// An encoded key is a tag and a body, and encoded keys sort as the keys do. Inside an array, a string, bytes
// or another array ends with 00, and a 00 in a string or in bytes becomes 00 ff. At the top nothing follows, so nothing is escaped.
const NULL = '\x10';
const FALSE = '\x20';
const TRUE = '\x21';
const NUMBER = '\x30';
const NEGATIVE_BIGINT = '\x40';
const BIGINT = '\x41';
const DATE = '\x50';
const STRING = '\x60';
export const BYTES = '\x70';
const ARRAY = '\x78';
const END = '\0';
const ESCAPED_END = '\0\xff';

const MAX_DEPTH = 64;

export function encodeKey(key: unknown): Bytes {
  return builder.build(writeKey, key);
}

export function decodeKey(bytes: Bytes): Key {
  return bytes.startsWith(STRING) ? decodeText(bytes.slice(1)) : new KeyReader(bytes).read(false);
}

const builder = new BytesBuilder();

function writeKey(key: unknown, depth = 0): void {
  if (typeof key === 'string') {
    builder.add(STRING);
    if (!builder.addIfPlain(key)) builder.add(escaped(encodeText(key), depth));
  } else if (Array.isArray(key)) {
    if (depth >= MAX_DEPTH)
      throw invalidArgument(`A key cannot hold itself, or nest arrays more than ${MAX_DEPTH} deep.`);
    builder.add(ARRAY);
    for (const element of key) writeKey(element, depth + 1);
  } else if (typeof key === 'object' && types.isUint8Array(key)) {
    builder.add(BYTES + escaped(toBytes(key), depth));
  } else {
    builder.add(encodeFixed(key));
    return;
  }
  if (depth > 0) builder.add(END);
}

function escaped(bytes: Bytes, depth: number): Bytes {
  return depth === 0 ? bytes : bytes.replaceAll(END, ESCAPED_END);
}

function encodeFixed(key: unknown): Bytes {
  if (typeof key === 'number' && !Number.isNaN(key)) return NUMBER + encodeNumber(key);
  if (key === null) return NULL;
  if (typeof key === 'boolean') return key ? TRUE : FALSE;
  if (typeof key === 'bigint') return encodeBigint(key);
  if (types.isDate(key) && !Number.isNaN(key.getTime())) return DATE + encodeNumber(key.getTime());
  throw invalidArgument(
    `${show(key)} cannot be a key. Use null, a boolean, a number other than NaN, a bigint, a valid Date, a string, bytes or an array of these, or pass a keyCodec.`,
  );
}

/** The signed length sorts by size; a negative magnitude is complemented so that it sorts in reverse. */
function encodeBigint(value: bigint): Bytes {
  const negative = value < 0n;
  const hex = (negative ? -value : value).toString(16);
  const magnitude = Buffer.from(hex.length % 2 === 0 ? hex : `0${hex}`, 'hex');
  const body = Buffer.concat([Buffer.alloc(4), magnitude]);
  body.writeUInt32BE(magnitude.length);
  return negative ? NEGATIVE_BIGINT + toBytes(complement(body)) : BIGINT + toBytes(body);
}

function complement(bytes: Buffer): Buffer {
  return Buffer.from(bytes.map((byte) => ~byte));
}

class KeyReader {
  private at = 0;

  constructor(private readonly bytes: Bytes) {}

  read(nested: boolean): Key {
    const tag = this.take(1);
    switch (tag) {
      case NULL:
        return null;
      case FALSE:
      case TRUE:
        return tag === TRUE;
      case NUMBER:
        return decodeNumber(this.take(8), 0);
      case NEGATIVE_BIGINT:
      case BIGINT:
        return this.bigint(tag === NEGATIVE_BIGINT);
      case DATE:
        return new Date(decodeNumber(this.take(8), 0));
      case STRING:
        return decodeText(this.body(nested));
      case BYTES:
        return toUint8Array(this.body(nested));
      case ARRAY:
        return this.array();
      default:
        throw this.damaged();
    }
  }

  private array(): Key[] {
    const elements: Key[] = [];
    while (this.at < this.bytes.length && this.bytes[this.at] !== END) elements.push(this.read(true));
    this.at++;
    return elements;
  }

  private bigint(negative: boolean): bigint {
    const take = (length: number) => (negative ? complement(toBuffer(this.take(length))) : toBuffer(this.take(length)));
    const magnitude = BigInt(`0x0${take(take(4).readUInt32BE()).toString('hex')}`);
    return negative ? -magnitude : magnitude;
  }

  private body(nested: boolean): Bytes {
    if (!nested) return this.take(this.bytes.length - this.at);
    let end = this.bytes.indexOf(END, this.at);
    while (end >= 0 && this.bytes.startsWith(ESCAPED_END, end)) end = this.bytes.indexOf(END, end + 2);
    const body = this.take(end - this.at);
    this.at++;
    return body.replaceAll(ESCAPED_END, END);
  }

  private take(length: number): Bytes {
    if (length < 0 || this.at + length > this.bytes.length) throw this.damaged();
    return this.bytes.slice(this.at, (this.at += length));
  }

  private damaged(): StateStoreError {
    return new StateStoreError(
      'CORRUPT',
      `The stored key ${show(toBuffer(this.bytes))} is damaged. Restore the state from a savepoint.`,
    );
  }
}
