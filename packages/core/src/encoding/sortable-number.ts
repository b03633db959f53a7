import type { Bytes } from './bytes';

const view = new DataView(new ArrayBuffer(8));
const SIGN = 0x80000000;

/** Eight bytes that sort as the numbers do: a big-endian double with its sign flipped, or every bit if it is negative. */
export function encodeNumber(value: number): Bytes {
  view.setFloat64(0, value === 0 ? 0 : value);
  const high = view.getInt32(0) ^ (value < 0 ? -1 : SIGN);
  const low = view.getInt32(4) ^ (value < 0 ? -1 : 0);
  // prettier-ignore
  return String.fromCharCode(
    high >>> 24, (high >>> 16) & 0xff, (high >>> 8) & 0xff, high & 0xff,
    low >>> 24, (low >>> 16) & 0xff, (low >>> 8) & 0xff, low & 0xff,
  );
}

export function decodeNumber(bytes: Bytes, offset: number): number {
  const high = readInt32(bytes, offset);
  const negative = high >= 0;
  view.setInt32(0, high ^ (negative ? -1 : SIGN));
  view.setInt32(4, readInt32(bytes, offset + 4) ^ (negative ? -1 : 0));
  return view.getFloat64(0);
}

function readInt32(bytes: Bytes, at: number): number {
  return (
    (bytes.charCodeAt(at) << 24) |
    (bytes.charCodeAt(at + 1) << 16) |
    (bytes.charCodeAt(at + 2) << 8) |
    bytes.charCodeAt(at + 3)
  );
}
