import {
  HeapTables,
  type Backend,
  type BackendTraits,
  type Bytes,
  type Page,
  type Scan,
  type TableId,
  type Values,
  type Write,
} from '@statekeep/core';

/** State that lives and dies with its provider. */
export class VolatileBackend implements Backend {
  readonly traits: BackendTraits = {
    ordered: true,
    durable: false,
    budgeted: true,
    maxKeyBytes: 64 * 1024,
    maxValueBytes: 64 * 1024 * 1024,
    maxWriteRows: Infinity,
    maxWriteBytes: Infinity,
    retainedVersions: 100,
    inMemory: true,
    selfTimed: true,
  };

  private readonly heads = new Map<string, Bytes>();
  private readonly tables = new HeapTables();

  listStores(): string[] {
    return [...this.heads.keys()];
  }

  head(store: string): Bytes | undefined {
    return this.heads.get(store);
  }

  get(table: TableId, keys: readonly Bytes[], maxBytes?: number): Values {
    return { values: this.tables.get(table, keys, maxBytes), head: this.heads.get(table.store) };
  }

  scan(table: TableId, scan: Scan): Page {
    return { ...this.tables.page(table, scan), head: this.heads.get(table.store) };
  }

  write(store: string, write: Write): boolean {
    if (this.heads.get(store) !== write.expected) return false;
    this.tables.apply(store, write);
    this.heads.set(store, write.head);
    return true;
  }

  erase(store: string, head: Bytes): void {
    if (this.heads.get(store) !== head) return;
    this.heads.delete(store);
    this.tables.clear(store);
  }

  memoryUsedBytes(store: string): number {
    return this.tables.memoryUsedBytes(store);
  }

  close(): void {
    for (const store of this.heads.keys()) this.tables.clear(store);
    this.heads.clear();
  }
}
