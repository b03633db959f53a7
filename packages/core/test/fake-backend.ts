import { BackendProvider, HeapTables, readCoreSettings } from '../src';

/** A fake in the heap that outlives its providers, counts its work, and lets a test get between a write and its answer. */
export class FakeBackend {
  traits = { ordered: true, durable: true, maxKeyBytes: 1024, maxValueBytes: 65536 };
  heads = new Map();
  tables = new HeapTables();
  work = { calls: 0, rowsRead: 0, rowsWritten: 0, indexRowsWritten: 0 };
  /** Is given each write, and the function that applies it. */
  aroundWrite = async (apply) => apply();

  constructor(traits = {}) {
    Object.assign(this.traits, traits);
  }

  provider(config = {}) {
    return new (class extends BackendProvider {})(this, readCoreSettings(config));
  }

  async measure(run) {
    this.work = { calls: 0, rowsRead: 0, rowsWritten: 0, indexRowsWritten: 0 };
    await run();
    return { ...this.work };
  }

  async listStores() {
    return [...this.heads.keys()];
  }

  async head(store) {
    this.work.calls++;
    return this.heads.get(store);
  }

  async get(table, keys) {
    this.work.rowsRead += keys.length;
    return { values: this.tables.get(table, keys), head: await this.head(table.store) };
  }

  async scan(table, scan) {
    const rows = this.tables.scan(table, scan);
    this.work.rowsRead += rows.length;
    return { rows, more: rows.length === scan.limit, head: await this.head(table.store) };
  }

  write(store, write) {
    this.work.calls++;
    return this.aroundWrite(() => {
      if (this.heads.get(store) !== write.expected) return false;
      this.work.rowsWritten += Object.values(write.rows).flat().length;
      this.work.indexRowsWritten += write.rows.expiry.length;
      this.tables.apply(store, write);
      this.heads.set(store, write.head);
      return true;
    }, write);
  }

  async close() {}
}

export const numbered = (count, value, from = 0) => Array.from({ length: count }, (_, i) => [from + i, value]);

export async function collect(items) {
  const all = [];
  for await (const item of items) all.push(item);
  return all;
}
