import type { RowChanges, WorkingCopy } from '@statekeep/checkpoint';
import { HeapTables, type Bytes, type Page, type Scan, type TableId } from '@statekeep/core';

/** A checkpoint's rows, in memory. */
export class HeapCopy implements WorkingCopy {
  private readonly marks = new Map<string, Bytes | undefined>();
  private readonly tables = new HeapTables();

  get(table: TableId, keys: readonly Bytes[], maxBytes?: number): Promise<(Bytes | undefined)[]> {
    return Promise.resolve(this.tables.get(table, keys, maxBytes));
  }

  scan(table: TableId, scan: Scan): Promise<Pick<Page, 'rows' | 'more'>> {
    return Promise.resolve(this.tables.page(table, scan));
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
