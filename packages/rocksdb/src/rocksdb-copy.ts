import {
  TABLES,
  toBuffer,
  toBytes,
  type Bytes,
  type CopyOutcome,
  type Row,
  type RowChanges,
  type Scan,
  type TableId,
  type WorkingCopy,
} from '@statekeep/core';
import type RocksDB from 'rocksdb-native';
import { deleteDatabase, type OpenDatabase } from './local-folder';

// All of a provider's stores share one database, which bounds memory however many there are.
//
//   <store> 00                                the mark
//   <store> 00 <generation> <table> <key>     a row

/** The layout's version. A copy with another is rebuilt. */
const LAYOUT = '1';

function markKey(store: string): Bytes {
  return `${store}\0`;
}

function tablePrefix({ store, generation, table }: TableId): Bytes {
  return markKey(store) + generation + String(TABLES.indexOf(table));
}

/** A checkpoint's rows, in RocksDB. Nothing here is synced: its log keeps a prefix of the writes, and the checkpoint has the rest. */
export class RocksDbCopy implements WorkingCopy {
  private readonly db: RocksDB;
  private readonly stores = new Set<string>();
  private memtableBytes = 0;

  constructor(private readonly opened: OpenDatabase) {
    this.db = opened.db;
  }

  async get(table: TableId, keys: readonly Bytes[]): Promise<(Bytes | undefined)[]> {
    const prefix = tablePrefix(table);
    return this.read(keys.map((key) => prefix + key));
  }

  scan(table: TableId, { gte, lt, reverse, limit }: Scan): Promise<Row[]> {
    const prefix = tablePrefix(table);
    return new Promise((resolve, reject) => {
      const rows: Row[] = [];
      this.db
        // The stream ends at the first read that is not full, so one more than the limit saves a second read.
        .iterator({ gte: toBuffer(prefix + gte), lt: toBuffer(prefix + lt), reverse, limit, capacity: limit + 1 })
        .on('data', ({ key, value }) => rows.push([toBytes(key, prefix.length), toBytes(value)]))
        .on('error', reject)
        .on('close', () => {
          resolve(rows);
        });
    });
  }

  async apply(store: string, { generation, rows, discard }: RowChanges, mark: Bytes | undefined): Promise<void> {
    const capacity = TABLES.reduce((sum, table) => sum + rows[table].length, discard.length + 1);
    const batch = this.db.write({ capacity, autoDestroy: true });
    for (const dead of discard)
      batch.tryDeleteRange(toBuffer(markKey(store) + dead), toBuffer(`${markKey(store)}${dead}\xff`));
    for (const table of TABLES) {
      const prefix = tablePrefix({ store, generation, table });
      for (const [key, value] of rows[table]) {
        if (value === undefined) batch.tryDelete(toBuffer(prefix + key));
        else batch.tryPut(toBuffer(prefix + key), toBuffer(value));
      }
    }
    if (mark === undefined) batch.tryDelete(toBuffer(markKey(store)));
    else batch.tryPut(toBuffer(markKey(store)), toBuffer(LAYOUT + mark));
    await batch.flush();
    this.memtableBytes = Number((await this.db.getProperty('rocksdb.cur-size-all-mem-tables')) ?? 0);
  }

  async mark(store: string): Promise<Bytes | undefined> {
    this.stores.add(store);
    const [stored] = await this.read([markKey(store)]);
    return stored?.startsWith(LAYOUT) === true ? stored.slice(LAYOUT.length) : undefined;
  }

  async clear(store: string): Promise<void> {
    const batch = this.db.write({ autoDestroy: true });
    batch.tryDeleteRange(toBuffer(markKey(store)), toBuffer(`${store}\x01`));
    await batch.flush();
  }

  /** The rows stay, so a store that comes back only catches up. */
  release(store: string): Promise<void> {
    this.stores.delete(store);
    return Promise.resolve();
  }

  /** An even share of the memtables. */
  memoryUsedBytes(store: string): number {
    return this.stores.has(store) ? Math.ceil(this.memtableBytes / this.stores.size) : 0;
  }

  /** A copy that was built only to be read is not left behind. One that is kept is flushed, so that it opens without replaying its log. */
  async close(outcome: CopyOutcome): Promise<void> {
    const keep = outcome === 'written' || (outcome === 'read' && !this.opened.isNew);
    // A flush that fails loses nothing: the checkpoint has it all.
    if (keep) await this.db.flush().catch(() => undefined);
    await this.db.close();
    if (!keep) await deleteDatabase(this.opened.folder);
  }

  private async read(keys: readonly Bytes[]): Promise<(Bytes | undefined)[]> {
    if (keys.length === 0) return [];
    const batch = this.db.read({ capacity: keys.length, autoDestroy: true });
    const values = keys.map((key) => batch.get(toBuffer(key)));
    batch.tryFlush();
    return (await Promise.all(values)).map((value) => (value === null ? undefined : toBytes(value)));
  }
}
