import { open, type RootDatabase } from 'lmdb';
import { prefixEnd, TABLES, toBuffer, toBytes } from '@statekeep/core';
import type { Backend, BackendTraits, Bytes, Page, Row, Scan, TableId, Values, Write } from '@statekeep/core';

// Everything is in one key space. No name holds a slash, so no prefix is the start of another.
const HEADS = 'head/';
const generationPrefix = (store: string, generation: string) => `rows/${store}/${generation}/`;
const tablePrefix = ({ store, generation, table }: TableId) => `${generationPrefix(store, generation)}${table}/`;

const below = (prefix: string) => ({ start: toBuffer(prefix), end: toBuffer(prefixEnd(prefix)) });

/** State in an LMDB folder, which any number of processes on one machine may share. */
export class LmdbBackend implements Backend {
  readonly traits: BackendTraits = {
    ordered: true,
    durable: true,
    budgeted: true,
    // LMDB takes keys of 1,978 bytes. A prefix takes up to 267 of them, and core up to 32.
    maxKeyBytes: 1536,
    maxValueBytes: 16 * 1024 * 1024,
    // A write blocks the event loop, so large commits go in pieces.
    maxWriteRows: 10_000,
  };

  private readonly db: RootDatabase<Buffer, Buffer>;

  constructor(path: string) {
    // With overlappingSync, a transaction would return before it is on the disk.
    this.db = open({ path, noSubdir: false, keyEncoding: 'binary', encoding: 'binary', overlappingSync: false });
  }

  listStores(): string[] {
    return this.read(() => Array.from(this.db.getKeys(below(HEADS)), (key) => toBytes(key, HEADS.length)));
  }

  head(store: string): Bytes | undefined {
    return this.read(() => this.valueAt(HEADS + store));
  }

  get(table: TableId, keys: readonly Bytes[], maxBytes = Infinity): Values {
    const prefix = tablePrefix(table);
    return this.read(() => {
      const values: (Bytes | undefined)[] = [];
      let room = maxBytes;
      for (const key of keys) {
        const value = this.valueAt(prefix + key);
        values.push(value);
        if ((room -= value?.length ?? 0) <= 0) break;
      }
      return { values, head: this.valueAt(HEADS + table.store) };
    });
  }

  scan(table: TableId, { gte, lt, reverse, limit, maxBytes = Infinity }: Scan): Page {
    const prefix = tablePrefix(table);
    const [low, high] = [toBuffer(prefix + gte), toBuffer(prefix + lt)];
    // LMDB includes where it starts and excludes where it ends, in either direction.
    const bounds = reverse
      ? { start: high, exclusiveStart: true, end: low, inclusiveEnd: true }
      : { start: low, end: high };
    return this.read(() => {
      const rows: Row[] = [];
      let room = maxBytes;
      for (const { key, value } of this.db.getRange({ ...bounds, reverse, limit })) {
        rows.push([toBytes(key, prefix.length), toBytes(value)]);
        if ((room -= key.length + value.length) <= 0) break;
      }
      return { rows, more: room <= 0 || rows.length === limit, head: this.valueAt(HEADS + table.store) };
    });
  }

  /** One transaction checks the head and applies everything, which is all that versions and fencing need. */
  write(store: string, { expected, head, generation, rows, discard }: Write): boolean {
    return this.db.transactionSync(() => {
      if (this.valueAt(HEADS + store) !== expected) return false;
      for (const dead of discard) this.removeAll(generationPrefix(store, dead));
      for (const table of TABLES) {
        const prefix = tablePrefix({ store, generation, table });
        for (const [key, value] of rows[table]) this.set(prefix + key, value);
      }
      this.set(HEADS + store, head);
      return true;
    });
  }

  close(): Promise<void> {
    return this.db.close();
  }

  /** LMDB keeps a snapshot for a turn of the event loop, and that may be older than another provider's commit. */
  private read<T>(reading: () => T): T {
    this.db.resetReadTxn();
    return reading();
  }

  private removeAll(prefix: string): void {
    for (let keys; (keys = [...this.db.getKeys({ ...below(prefix), limit: 1000 })]).length > 0;)
      for (const key of keys) this.db.removeSync(key);
  }

  private valueAt(key: Bytes): Bytes | undefined {
    const value = this.db.getBinary(toBuffer(key));
    return value && toBytes(value);
  }

  private set(key: Bytes, value: Bytes | undefined): void {
    if (value === undefined) this.db.removeSync(toBuffer(key));
    else this.db.putSync(toBuffer(key), toBuffer(value));
  }
}
