import {
  StateStoreError,
  toBuffer,
  toBytes,
  type Backend,
  type BackendTraits,
  type Bytes,
  type Needed,
  type Page,
  type Reading,
  type Row,
  type Scan,
  type TableId,
  type Values,
  type Write,
} from '@statekeep/core';
import type { RecordChange, Cluster } from './cluster';
import { below, is } from './conditions';
import { Heads } from './heads';
import { Janitor } from './janitor';
import { INDEXED_BIN, rowKeyOf, tableTag, type Layout, type RowBins } from './layout';
import { FIRST_SPAN, readSpan, type Span } from './pages';
import { Reclaimer } from './reclaimer';

const VALUE_BINS = ['seq', 'value'];

/** One record for each store's head, and one for each row. */
export class AerospikeBackend implements Backend {
  readonly traits: BackendTraits = {
    ordered: false,
    atomic: false,
    lossy: true,
    durable: true,
    budgeted: true,
    selfTimed: true,
    // Together they fit the 1 MiB that a record holds by default.
    maxKeyBytes: 8 * 1024,
    maxValueBytes: 960 * 1024,
  };

  private readonly heads: Heads;
  private readonly reclaimer: Reclaimer;
  private readonly janitor = new Janitor();

  constructor(
    private readonly cluster: Cluster,
    private readonly layout: Layout,
  ) {
    this.heads = new Heads(cluster, layout);
    this.reclaimer = new Reclaimer(cluster, layout, this.heads);
  }

  listStores(): Promise<string[]> {
    return this.heads.list();
  }

  async head(store: string): Promise<Bytes | undefined> {
    return (await this.heads.read(store)).head;
  }

  async get(table: TableId, keys: readonly Bytes[], maxBytes?: number): Promise<Values> {
    const recordKeys = keys.map(this.layout.rowKeys(table));
    const method = maxBytes === undefined ? 'read' : 'readPage';
    const read = async () => (await this.cluster[method](recordKeys, VALUE_BINS)) as (RowBins | undefined)[];
    if (table.table === 'entries') return this.readEntries(table.store, read);
    const values = (await read()).map((row) => row?.value && toBytes(row.value));
    return { values, head: await this.head(table.store) };
  }

  async scan(table: TableId, { cursor = FIRST_SPAN }: Scan): Promise<Page> {
    const span = cursor as Span;
    const query = { group: this.layout.storeId(table.store), filter: is('table', tableTag(table)), bins: VALUE_BINS };
    let keys: Bytes[] = [];
    let next: Span | undefined;
    const { values, ...reading } = await this.readEntries(table.store, async () => {
      const page = await readSpan(this.cluster, query, span);
      keys = page.records.map(rowKeyOf);
      ({ next } = page);
      return page.records.map(({ bins }) => bins as RowBins);
    });
    return { ...reading, rows: keys.map((key, i): Row => [key, values[i]]), more: next !== undefined, cursor: next };
  }

  async write(store: string, write: Write): Promise<boolean> {
    if (write.head !== write.expected) return this.heads.replace(store, write);
    const changes = [...this.changesOf(store, write, 'history'), ...this.changesOf(store, write, 'entries')];
    const outcome = await this.cluster.write(changes, { filter: below('seq', write.sequence + 1) });
    if (outcome !== 'applied') return false;
    await this.reclaimer.discard(store, write.discard);
    return true;
  }

  async reclaim(store: string, needed: Needed, background: boolean): Promise<void> {
    const job = await this.reclaimer.plan(store, needed);
    if (background) this.janitor.schedule(store, job);
    else await job();
  }

  close(): Promise<void> {
    this.janitor.stop();
    return this.cluster.close();
  }

  /** A removed entry stays as a tombstone: it shuts out late writes, and a deleted record comes back at a restart. */
  private changesOf(
    store: string,
    { generation, sequence, rows }: Write,
    table: 'entries' | 'history',
  ): RecordChange[] {
    const keyOf = this.layout.rowKeys({ store, generation, table });
    const [group, tag] = [this.layout.storeId(store), tableTag({ generation, table })];
    return rows[table].map(([key, value]) => {
      if (value === undefined && table === 'history') return { key: keyOf(key) };
      const bins = {
        [INDEXED_BIN]: group,
        table: tag,
        seq: sequence,
        value: value === undefined ? null : toBuffer(value),
      };
      return { key: keyOf(key), bins };
    });
  }

  /** Reads rows, and then what says how far to believe them. */
  private async readEntries(store: string, read: () => Promise<(RowBins | undefined)[]>): Promise<Values> {
    for (let earlierFloor = 0; ;) {
      const rows = await read();
      const [record, clusterKey] = await Promise.all([this.heads.read(store), this.cluster.clusterKey()]);
      const { head, sequence, floor, floorKey = clusterKey } = record;
      if (rows.some((row) => row !== undefined && row.seq > sequence)) {
        throw new StateStoreError(
          'CORRUPT',
          'It has entries that are newer than its head, so Aerospike has lost writes. Drop it and restore it from a savepoint.',
        );
      }
      // A row below a floor that was set during the read may have been lifted since.
      if (floor === earlierFloor || rows.every((row) => row === undefined || row.seq >= floor)) {
        // A floor that dates from before a restart hides the rows whose lifting was lost, so it calls for an audit too.
        const reading: Reading = { head, epoch: floorKey === clusterKey ? clusterKey : `${clusterKey}/${floor}` };
        return {
          ...reading,
          values: rows.map((row) => (row?.value && row.seq >= floor ? toBytes(row.value) : undefined)),
        };
      }
      earlierFloor = floor;
    }
  }
}
