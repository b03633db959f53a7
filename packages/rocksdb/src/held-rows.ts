import type { Bytes, Row } from '@statekeep/core';

/** Writes to one table, in the order in which they were made. A value of `undefined` is a removal. */
export class HeldRows {
  readonly keys: Bytes[] = [];
  readonly values: (Bytes | undefined)[] = [];
  /** Brought up to date by a look-up, so a table that is only written or scanned never pays for it. */
  private readonly places = new Map<Bytes, number>();
  private placed = 0;

  /** Returns the size of the rows. */
  add(rows: readonly Row[]): number {
    let bytes = 0;
    for (const row of rows) {
      this.keys.push(row[0]);
      this.values.push(row[1]);
      bytes += row[0].length + (row[1]?.length ?? 0);
    }
    return bytes;
  }

  /** The place of the key's last write. */
  find(key: Bytes): number | undefined {
    const { keys, places } = this;
    for (; this.placed < keys.length; this.placed++) places.set(keys[this.placed] as Bytes, this.placed);
    return places.get(key);
  }
}
