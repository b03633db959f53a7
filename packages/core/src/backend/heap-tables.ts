import BTree from 'sorted-btree';
import { compareBytes, type Bytes } from '../encoding/bytes';
import { TABLES, type Page, type Row, type Scan, type TableId, type Write } from './backend';
import { Budget } from './paging';
import { RowMap } from './row-map';

/** What the tree spends on a key, roughly. */
const ORDER_BYTES = 48;

/** An ordered table in memory. Reads and updates touch only the map; the tree changes when a key comes or goes. */
class HeapTable {
  private readonly values = new RowMap();
  private readonly order = new BTree<Bytes, undefined>(undefined, compareBytes, 128);

  get bytes(): number {
    return this.values.bytes + this.values.size * ORDER_BYTES;
  }

  get(keys: readonly Bytes[], maxBytes?: number): (Bytes | undefined)[] {
    return this.values.get(keys, maxBytes === undefined ? undefined : new Budget(maxBytes));
  }

  apply(rows: readonly Row[]): void {
    this.values.apply(rows, (key, isNew) => (isNew ? this.order.set(key, undefined) : this.order.delete(key)));
  }

  page({ gte, lt, reverse, limit, maxBytes }: Scan): Pick<Page, 'rows' | 'more'> {
    const keys: Bytes[] = [];
    for (const [key] of reverse ? this.order.entriesReversed(lt, undefined, true) : this.order.entries(gte)) {
      if (keys.length >= limit || key < gte || key >= lt) break;
      keys.push(key);
    }
    const rows = this.get(keys, maxBytes).map((value, i): Row => [keys[i] as Bytes, value]);
    return { rows, more: rows.length < keys.length || rows.length === limit };
  }
}

/** The tables of any number of stores, in memory. */
export class HeapTables {
  private readonly stores = new Map<string, Map<string, HeapTable>>();

  get(id: TableId, keys: readonly Bytes[], maxBytes?: number): (Bytes | undefined)[] {
    return this.find(id)?.get(keys, maxBytes) ?? keys.map(() => undefined);
  }

  /** `limit` rows, or all if there are fewer, whatever their size. */
  scan(id: TableId, { gte, lt, reverse, limit }: Scan): Row[] {
    return [...this.page(id, { gte, lt, reverse, limit }).rows];
  }

  /** Like `scan`, but it keeps to `maxBytes` too. */
  page(id: TableId, scan: Scan): Pick<Page, 'rows' | 'more'> {
    return this.find(id)?.page(scan) ?? { rows: [], more: false };
  }

  apply(store: string, { generation, rows, discard }: Pick<Write, 'generation' | 'rows' | 'discard'>): void {
    const tables = this.stores.get(store) ?? new Map<string, HeapTable>();
    this.stores.set(store, tables);
    for (const name of TABLES) {
      for (const dead of discard) tables.delete(dead + name);
      if (rows[name].length === 0) continue;
      const table = tables.get(generation + name) ?? new HeapTable();
      tables.set(generation + name, table);
      table.apply(rows[name]);
    }
  }

  clear(store: string): void {
    this.stores.delete(store);
  }

  memoryUsedBytes(store: string): number {
    return [...(this.stores.get(store)?.values() ?? [])].reduce((sum, table) => sum + table.bytes, 0);
  }

  private find({ store, generation, table }: TableId): HeapTable | undefined {
    return this.stores.get(store)?.get(generation + table);
  }
}
