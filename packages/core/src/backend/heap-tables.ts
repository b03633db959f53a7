import BTree from 'sorted-btree';
import { compareBytes, type Bytes } from '../encoding/bytes';
import { TABLES, type Row, type Scan, type TableId, type Write } from './backend';

/** What a row costs the heap beyond its bytes: two string headers, a `Map` slot and a tree slot. */
const ROW_OVERHEAD = 96;

/** An ordered table in the heap. Reads and updates touch only the `Map`; the tree changes when a key comes or goes. */
export class HeapTable {
  private readonly values = new Map<Bytes, Bytes>();
  private readonly order = new BTree<Bytes, undefined>(undefined, compareBytes, 128);
  bytes = 0;

  get(key: Bytes): Bytes | undefined {
    return this.values.get(key);
  }

  set(key: Bytes, value: Bytes | undefined): void {
    const old = this.values.get(key);
    if (value !== undefined) {
      this.values.set(key, value);
      if (old === undefined) this.order.set(key, undefined);
      this.bytes += value.length - (old?.length ?? -(key.length + ROW_OVERHEAD));
    } else if (old !== undefined) {
      this.values.delete(key);
      this.order.delete(key);
      this.bytes -= key.length + old.length + ROW_OVERHEAD;
    }
  }

  scan({ gte, lt, reverse, limit }: Scan): Row[] {
    const rows: Row[] = [];
    for (const [key] of reverse ? this.order.entriesReversed(lt, undefined, true) : this.order.entries(gte)) {
      if (rows.length >= limit || key < gte || key >= lt) break;
      rows.push([key, this.values.get(key)]);
    }
    return rows;
  }
}

/** The tables of any number of stores, in the heap. */
export class HeapTables {
  private readonly stores = new Map<string, Map<string, HeapTable>>();

  get(id: TableId, keys: readonly Bytes[]): (Bytes | undefined)[] {
    const table = this.find(id);
    return keys.map((key) => table?.get(key));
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
      for (const [key, value] of rows[name]) table.set(key, value);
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
