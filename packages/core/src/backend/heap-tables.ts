import BTree from 'sorted-btree';
import { compareBytes, type Bytes } from '../encoding/bytes';
import { TABLES, type Row, type Scan, type TableId, type Write } from './backend';
import { RowMap } from './row-map';

/** What the tree spends on a key, roughly. */
const ORDER_BYTES = 48;

/** An ordered table in memory. Reads and updates touch only the map; the tree changes when a key comes or goes. */
export class HeapTable {
  private readonly values = new RowMap();
  private readonly order = new BTree<Bytes, undefined>(undefined, compareBytes, 128);

  get bytes(): number {
    return this.values.bytes + this.values.size * ORDER_BYTES;
  }

  get(keys: readonly Bytes[]): (Bytes | undefined)[] {
    return this.values.get(keys);
  }

  apply(rows: readonly Row[]): void {
    this.values.apply(rows, (key, isNew) => (isNew ? this.order.set(key, undefined) : this.order.delete(key)));
  }

  scan({ gte, lt, reverse, limit }: Scan): Row[] {
    const keys: Bytes[] = [];
    for (const [key] of reverse ? this.order.entriesReversed(lt, undefined, true) : this.order.entries(gte)) {
      if (keys.length >= limit || key < gte || key >= lt) break;
      keys.push(key);
    }
    return this.get(keys).map((value, i) => [keys[i] as Bytes, value]);
  }
}

/** The tables of any number of stores, in memory. */
export class HeapTables {
  private readonly stores = new Map<string, Map<string, HeapTable>>();

  get(id: TableId, keys: readonly Bytes[]): (Bytes | undefined)[] {
    return this.find(id)?.get(keys) ?? keys.map(() => undefined);
  }

  scan(id: TableId, scan: Scan): Row[] {
    return this.find(id)?.scan(scan) ?? [];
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
