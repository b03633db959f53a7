import type { Row } from '../backend/backend';
import { toBytes, writeBytes, type Bytes } from './bytes';

// Packed rows: a count, a key length and a value length for each row (all u32 LE), then each key and value.
const ABSENT = 0xffffffff;
export const COUNT_BYTES = 4;

export function packedSize(key: Bytes, value: Bytes | undefined): number {
  return 8 + key.length + (value?.length ?? 0);
}

/** Packs a known number of rows into a buffer that has room for them. */
export class RowPacker {
  /** Where the rows so far end. */
  private end: number;
  private lengthsAt: number;

  constructor(
    private readonly target: Buffer,
    start: number,
    count: number,
  ) {
    this.lengthsAt = target.writeUInt32LE(count, start);
    this.end = this.lengthsAt + 8 * count;
  }

  add(key: Bytes, value: Bytes | undefined): void {
    const { target } = this;
    this.lengthsAt = target.writeUInt32LE(value?.length ?? ABSENT, target.writeUInt32LE(key.length, this.lengthsAt));
    this.end = writeBytes(target, writeBytes(target, this.end, key), value ?? '');
  }
}

/** Reads the rows at the start of `packed`, and says where they end. */
export function unpackRows(packed: Buffer): { rows: Row[]; end: number } {
  const count = packed.readUInt32LE(0);
  const rows: Row[] = [];
  let at = COUNT_BYTES + 8 * count;
  for (let i = 0; i < count; i++) {
    const key = toBytes(packed, at, (at += packed.readUInt32LE(4 + 8 * i)));
    const length = packed.readUInt32LE(8 + 8 * i);
    rows.push([key, length === ABSENT ? undefined : toBytes(packed, at, (at += length))]);
  }
  return { rows, end: at };
}
