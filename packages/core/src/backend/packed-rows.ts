import { toBytes, writeBytes, type Bytes } from '../encoding/bytes';
import type { Row } from './backend';
import { Budget } from './paging';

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
  const unpacker = new RowUnpacker(packed);
  return { rows: unpacker.take(new Budget(Infinity)), end: unpacker.end };
}

/** Reads the rows at the start of a buffer, a page at a time. */
export class RowUnpacker {
  /** Where the rows so far end. */
  end: number;
  private readonly count: number;
  private taken = 0;

  constructor(private readonly packed: Buffer) {
    this.count = packed.readUInt32LE(0);
    this.end = COUNT_BYTES + 8 * this.count;
  }

  get done(): boolean {
    return this.taken === this.count;
  }

  take(budget: Budget): Row[] {
    const { packed, count } = this;
    const rows: Row[] = [];
    for (let i = this.taken; i < count && !budget.spent; i++) {
      let at = this.end;
      const key = toBytes(packed, at, (at += packed.readUInt32LE(4 + 8 * i)));
      const length = packed.readUInt32LE(8 + 8 * i);
      rows.push([key, length === ABSENT ? undefined : toBytes(packed, at, (at += length))]);
      budget.spend(at - this.end);
      this.end = at;
    }
    this.taken += rows.length;
    return rows;
  }
}
