import type { CopyOutcome, RowChanges, WorkingCopy } from '@statekeep/checkpoint';
import {
  EXPIRY_VALUE,
  MAX_PAGE_BYTES,
  TABLES,
  toBuffer,
  toBytes,
  type Bytes,
  type Page,
  type Row,
  type Scan,
  type TableId,
} from '@statekeep/core';
import { keyOrder, sizeOfRow, sizeOfValues } from '@statekeep/core/for-checkpoint';
import { Budget } from '@statekeep/core/for-packages';
import type RocksDB from 'rocksdb-native';
import type { HeldRows } from './held-rows';
import { deleteDatabase, type OpenDatabase } from './local-folder';
import { Lookup } from './lookup';
import { arrayOf } from './slab';
import { WriteBack, type Tables } from './write-back';

// All of a provider's stores share one database, so more stores take no more memory.
//
//   <store> 00                                the layout, the size of the store's largest row, a colon and the mark
//   <store> 00 <generation> <table> <key>     a row

/** The layout's version. A copy with another is rebuilt. */
const LAYOUT = '2';
const MARK = new RegExp(`^${LAYOUT}(\\d+):(.*)$`, 's');

/** A large read is cut up, so that the main thread prepares one part while RocksDB's threads serve others. */
const KEYS_PER_READ = 1024;

const yieldBriefly = () => Promise.resolve().then(() => undefined);

/** A failed write says only "Batch was not applied", and has the reason as its cause. */
function throwCause(error: Error): never {
  throw (error.cause as Error | undefined) ?? error;
}

function markKey(store: string): Bytes {
  return `${store}\0`;
}

function tablePrefix({ store, generation, table }: TableId): Bytes {
  return markKey(store) + generation + String(TABLES.indexOf(table));
}

function addLastWrites(batch: ReturnType<RocksDB['write']>, prefix: Bytes, { keys, values }: HeldRows): void {
  const order = keyOrder(keys);
  for (let i = 0; i < order.length; i++) {
    const key = keys[order[i] as number] as Bytes;
    if (i + 1 < order.length && key === keys[order[i + 1] as number]) continue;
    const value = values[order[i] as number];
    if (value === undefined) batch.tryDelete(arrayOf(prefix, key));
    else batch.tryPut(arrayOf(prefix, key), arrayOf('', value));
  }
}

/**
 * A checkpoint's rows, in RocksDB. Nothing here is synced: its log keeps a prefix of the writes, and the checkpoint has the rest.
 * Keys go to it in order, so that each search starts where the last one has warmed the processor's cache.
 */
export class RocksDbCopy implements WorkingCopy {
  private readonly db: RocksDB;
  /** For each store in use, the largest row that it has had. The binding reads by count, so this says how many are safe to ask for. */
  private readonly stores = new Map<string, number>();
  private readonly writes = new WriteBack((tables) => this.write(tables));
  private memtableBytes = 0;

  constructor(private readonly opened: OpenDatabase) {
    this.db = opened.db;
  }

  async get(table: TableId, keys: readonly Bytes[], maxBytes?: number): Promise<(Bytes | undefined)[]> {
    if (maxBytes === undefined) return this.getAll(table, keys);
    const step = this.safeRows(table.store);
    const budget = new Budget(maxBytes);
    const values: (Bytes | undefined)[] = [];
    while (values.length < keys.length && !budget.spent) {
      const some = await this.getAll(table, keys.slice(values.length, values.length + step));
      for (const value of some) values.push(value);
      budget.spend(sizeOfValues(some));
    }
    return values;
  }

  async scan(table: TableId, scan: Scan): Promise<Pick<Page, 'rows' | 'more'>> {
    const { gte, lt, reverse, limit, maxBytes = Infinity } = scan;
    const prefix = tablePrefix(table);
    await this.writes.flushTable(prefix);
    return new Promise((resolve, reject) => {
      const rows: Row[] = [];
      const budget = new Budget(maxBytes, limit);
      const stream = this.db.iterator({
        gte: toBuffer(prefix + gte),
        lt: toBuffer(prefix + lt),
        reverse,
        limit,
        // The stream ends at the first read that is not full, so one more than the limit saves a second read.
        capacity: Math.min(limit + 1, this.safeRows(table.store)),
        values: table.table !== 'expiry',
      });
      stream
        .on('data', ({ key, value }) => {
          const row: Row = [toBytes(key, prefix.length), value === null ? EXPIRY_VALUE : toBytes(value)];
          rows.push(row);
          budget.spend(sizeOfRow(row));
          if (budget.spent) stream.destroy();
        })
        .on('error', reject)
        .on('close', () => {
          resolve({ rows, more: budget.spent });
        });
    });
  }

  async apply(store: string, { generation, rows, discard }: RowChanges, mark: Bytes | undefined): Promise<void> {
    let largest = this.stores.get(store) ?? 0;
    for (const table of TABLES) {
      for (const row of rows[table]) largest = Math.max(largest, sizeOfRow(row));
      this.writes.add(tablePrefix({ store, generation, table }), rows[table]);
    }
    this.stores.set(store, largest);
    if (discard.length > 0) {
      // The mark goes first, so that a crash in between leaves a copy that is rebuilt.
      this.writes.add(markKey(store), [['', undefined]]);
      for (const dead of discard) await this.deleteRange(markKey(store) + dead, `${markKey(store)}${dead}\xff`);
    }
    this.writes.add(markKey(store), [['', mark && `${LAYOUT}${largest}:${mark}`]]);
    await this.writes.makeRoom();
  }

  async mark(store: string): Promise<Bytes | undefined> {
    await this.writes.flushTable(markKey(store));
    const found = await this.db.get(toBuffer(markKey(store)));
    const [, largest = 0, mark] = MARK.exec(found === null ? '' : toBytes(found)) ?? [];
    this.stores.set(store, Number(largest));
    return mark;
  }

  clear(store: string): Promise<void> {
    this.stores.set(store, 0);
    return this.deleteRange(markKey(store), `${store}\x01`);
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
    await (keep ? this.writes.flush().then(() => this.db.flush()) : this.writes.idle()).catch(() => undefined);
    await this.db.close();
    if (!keep) await deleteDatabase(this.opened.folder);
  }

  private safeRows(store: string): number {
    return Math.ceil(MAX_PAGE_BYTES / Math.max(1, this.stores.get(store) ?? 0));
  }

  private async getAll(table: TableId, keys: readonly Bytes[]): Promise<(Bytes | undefined)[]> {
    const prefix = tablePrefix(table);
    const lookup = new Lookup(keys, this.writes.layersOf(prefix));
    const reads = [];
    for (let from = 0; from < lookup.missing; from += KEYS_PER_READ) {
      reads.push(lookup.read(this.db, prefix, from, Math.min(from + KEYS_PER_READ, lookup.missing)));
      // The binding hands a read to its thread only in a later microtask.
      await yieldBriefly();
    }
    this.writes.useIdleTime();
    await Promise.all(reads);
    return lookup.values;
  }

  private async write(tables: Tables): Promise<void> {
    const capacity = [...tables.values()].reduce((sum, { keys }) => sum + keys.length, 0);
    const batch = this.db.write({ capacity, autoDestroy: true });
    for (const [prefix, rows] of tables) addLastWrites(batch, prefix, rows);
    await batch.flush().catch(throwCause);
    this.memtableBytes = Number((await this.db.getProperty('rocksdb.cur-size-all-mem-tables')) ?? 0);
  }

  private async deleteRange(gte: Bytes, lt: Bytes): Promise<void> {
    await this.writes.flush();
    const batch = this.db.write({ autoDestroy: true });
    batch.tryDeleteRange(toBuffer(gte), toBuffer(lt));
    await batch.flush().catch(throwCause);
  }
}
