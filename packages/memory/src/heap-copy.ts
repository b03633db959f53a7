import { HeapTables, type Bytes, type Row, type Scan, type TableId } from '@statekeep/core';
import type { RowChanges, WorkingCopy } from '@statekeep/core/internal';

/** A checkpoint's rows, in memory. */
export class HeapCopy implements WorkingCopy {
  private readonly marks = new Map<string, Bytes | undefined>();
  private readonly tables = new HeapTables();

  get(table: TableId, keys: readonly Bytes[]): Promise<(Bytes | undefined)[]> {
    return Promise.resolve(this.tables.get(table, keys));
  }

  scan(table: TableId, scan: Scan): Promise<Row[]> {
    return Promise.resolve(this.tables.scan(table, scan));
  }

  apply(store: string, changes: RowChanges, mark: Bytes | undefined): Promise<void> {
    this.tables.apply(store, changes);
    this.marks.set(store, mark);
    return Promise.resolve();
  }

  mark(store: string): Promise<Bytes | undefined> {
    return Promise.resolve(this.marks.get(store));
  }

  clear(store: string): Promise<void> {
    this.marks.delete(store);
    this.tables.clear(store);
    return Promise.resolve();
  }

  release(store: string): Promise<void> {
    return this.clear(store);
  }

  memoryUsedBytes(store: string): number {
    return this.tables.memoryUsedBytes(store);
  }

  async close(): Promise<void> {
    for (const store of this.marks.keys()) await this.clear(store);
  }
}
