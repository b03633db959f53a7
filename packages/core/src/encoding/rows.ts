import { endianness } from 'node:os';
import type { Row } from '../backend/backend';
import { toBytes, type Bytes } from './bytes';

// Packed rows: a count, a key length and a value length for each row (all u32 LE), then each key and value.
const ABSENT = 0xffffffff;
const BIG_ENDIAN = endianness() === 'BE';

export function packRows(rows: readonly Row[]): Bytes {
  const lengths = new Uint32Array(1 + 2 * rows.length);
  const parts: Bytes[] = [''];
  let at = 0;
  lengths[at++] = rows.length;
  for (const [key, value] of rows) {
    lengths[at++] = key.length;
    lengths[at++] = value?.length ?? ABSENT;
    parts.push(key, value ?? '');
  }
  const table = Buffer.from(lengths.buffer);
  parts[0] = toBytes(BIG_ENDIAN ? table.swap32() : table);
  return parts.join('');
}

/** Reads the rows at the start of `packed`, and says where they end. */
export function unpackRows(packed: Buffer): { rows: Row[]; end: number } {
  const count = packed.readUInt32LE(0);
  const rows: Row[] = [];
  let at = 4 + 8 * count;
  for (let i = 0; i < count; i++) {
    const key = toBytes(packed, at, (at += packed.readUInt32LE(4 + 8 * i)));
    const length = packed.readUInt32LE(8 + 8 * i);
    rows.push([key, length === ABSENT ? undefined : toBytes(packed, at, (at += length))]);
  }
  return { rows, end: at };
}
