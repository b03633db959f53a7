/**
 * Bytes, held as a string of one character (0 to 255) for each byte. Unlike a `Uint8Array` it is immutable,
 * works as a `Map` key, compares with `<` in byte order, and costs 16 bytes of overhead rather than 200.
 */
export type Bytes = string;

/** Every `Buffer` has these. They are what `toString` and `write` call, after checks that cost as much again. */
interface Latin1Buffer extends Buffer {
  latin1Slice(start: number, end: number): string;
  latin1Write(text: string, offset: number, length: number): number;
}

// eslint-disable-next-line @typescript-eslint/unbound-method -- it works on any Uint8Array, and so spares the test for a Buffer
const { latin1Slice } = Buffer.prototype as Latin1Buffer;

/** Up to this length a loop is faster than a native call. */
export const SHORT_BYTES = 32;

/** Copies, so the result keeps no buffer alive. */
export function toBytes(source: Uint8Array, start = 0, end = source.length): Bytes {
  return latin1Slice.call(source, start, end);
}

export function toBuffer(bytes: Bytes): Buffer {
  return Buffer.from(bytes, 'latin1');
}

/** A plain array that shares memory with nothing, fit to hand to a user. */
export function toUint8Array(bytes: Bytes): Uint8Array {
  return new Uint8Array(toBuffer(bytes));
}

/** Returns the offset after the bytes. */
export function writeBytes(target: Buffer, offset: number, bytes: Bytes): number {
  const { length } = bytes;
  if (length > SHORT_BYTES) return offset + (target as Latin1Buffer).latin1Write(bytes, offset, length);
  for (let i = 0; i < length; i++) target[offset + i] = bytes.charCodeAt(i);
  return offset + length;
}

export function holdsBytes(source: Uint8Array, offset: number, bytes: Bytes): boolean {
  for (let i = 0; i < bytes.length; i++) if (source[offset + i] !== bytes.charCodeAt(i)) return false;
  return true;
}

export function asBuffer(source: Uint8Array): Buffer {
  return Buffer.isBuffer(source) ? source : Buffer.from(source.buffer, source.byteOffset, source.length);
}

/** The first key after `key`. */
export function successor(key: Bytes): Bytes {
  return key + '\0';
}

/** The first key after all those that start with `prefix`, which has a byte below 0xff. */
export function prefixEnd(prefix: Bytes): Bytes {
  let last = prefix.length - 1;
  while (prefix.charCodeAt(last) === 0xff) last--;
  return prefix.slice(0, last) + String.fromCharCode(prefix.charCodeAt(last) + 1);
}

export function compareBytes(a: Bytes, b: Bytes): number {
  return a < b ? -1 : a > b ? 1 : 0;
}

/** Of `sorted`, the index of the first item whose key is not below `key`. */
export function lowerBound(sorted: readonly Bytes[], key: Bytes): number {
  let low = 0;
  for (let high = sorted.length; low < high;) {
    const middle = (low + high) >>> 1;
    if ((sorted[middle] as Bytes) < key) low = middle + 1;
    else high = middle;
  }
  return low;
}
