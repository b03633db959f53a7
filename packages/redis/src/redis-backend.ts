import {
  StateStoreError,
  TABLES,
  toBuffer,
  toBytes,
  type Backend,
  type BackendTraits,
  type Bytes,
  type Page,
  type Row,
  type Scan,
  type TableId,
  type Values,
  type Write,
} from '@statekeep/core';
import { INDEXED } from '@statekeep/core/internal';
import type { Connection } from './connection';
import type { KeyNames } from './key-names';
import { pack, unpack } from './packing';
import type { Argument } from './request';
import * as scripts from './scripts';

/** A large read goes out in requests of this size, so that the server answers one while the client unpacks another. */
const KEYS_PER_GET = 1000;
const MAX_SCAN_ROWS = 5000;
/** Lua passes fewer than 8,000 arguments to a command. A small pack of keys that all exist skips the index. */
const ITEMS_PER_PACK = 500;

interface Reply {
  readonly head: Bytes | undefined;
  readonly sequence: number;
  readonly packs: Buffer[];
}

/** A write that leaves the head as it is. It may still be on its way. */
interface Piece {
  readonly head: Bytes;
  readonly serial: number;
  readonly applied: Promise<boolean>;
}

type Fetched = Omit<Reply, 'packs'> & Values;

/** Each table is a hash for look-ups, a sorted set for key order, or both. Each write is one script call. */
export class RedisBackend implements Backend {
  readonly traits: BackendTraits = {
    ordered: true,
    durable: true,
    maxKeyBytes: 64 * 1024,
    maxValueBytes: 4 * 1024 * 1024,
    // The server does nothing else during a write, and these keep that to about 50 ms even for new keys in a large store.
    maxWriteRows: 2048,
    maxWriteBytes: 4 * 1024 * 1024,
    maxConcurrentWrites: 32,
    selfTimed: true,
  };

  private readonly registered = new Set<string>();
  /** Numbers the writes, so that a late copy of one cannot undo a later one under the same head. */
  private serial = 0;
  /**
   * The last piece that each store has sent. The next write is applied only after it, so pieces may be sent together,
   * and a server that has lost one, and so still has the same head, cannot go on.
   */
  private readonly staged = new Map<string, Piece>();

  constructor(
    private readonly connection: Connection,
    private readonly names: KeyNames,
    private readonly replicas: number,
  ) {}

  async listStores(): Promise<string[]> {
    const names = await this.connection.read({ script: scripts.LIST_STORES, keys: [this.names.stores], args: [] });
    return (names as Buffer[]).map(String);
  }

  async head(store: string): Promise<Bytes | undefined> {
    return (await this.read(scripts.READ_HEAD, store)).head;
  }

  async get(table: TableId, keys: readonly Bytes[]): Promise<Values> {
    const requests = Array.from({ length: Math.ceil(keys.length / KEYS_PER_GET) || 1 }, (_, i) =>
      this.fetch(table, keys.slice(i * KEYS_PER_GET, (i + 1) * KEYS_PER_GET)),
    );
    return joined(await Promise.all(requests));
  }

  async scan({ store, generation, table }: TableId, scan: Scan): Promise<Page> {
    const limit = Math.min(scan.limit, MAX_SCAN_ROWS);
    const [gte, lt] = [toBuffer(`[${scan.gte}`), toBuffer(`(${scan.lt}`)];
    const range = scan.reverse ? [lt, gte, 'REV'] : [gte, lt];
    const args = [table, ...range, 'BYLEX', 'LIMIT', 0, limit];
    const { head, packs } = await this.read(scripts.SCAN, store, generation, args);
    const keys = unpack(packs.slice(0, 1)) as Bytes[];
    const values = table === 'expiry' ? keys.map(() => INDEXED) : unpack(packs.slice(1));
    const rows = values.map((value, i): Row => [keys[i] as Bytes, value]);
    return { head, rows, more: rows.length < keys.length || rows.length === limit };
  }

  async write(store: string, write: Write): Promise<boolean> {
    const { expected = '', head, sequence, generation, discard } = write;
    if (expected === '' || !this.registered.has(store)) await this.register(store);
    const serial = ++this.serial;
    const last = this.staged.get(store);
    const prior = last?.head === expected ? last : undefined;
    const staging = head === expected;
    const applied = this.connection.write(
      {
        script: write.addsState ? scripts.WRITE_IF_ROOM : scripts.WRITE_EVEN_IF_FULL,
        keys: [this.names.head(store), ...[generation, ...discard].flatMap((one) => this.names.tables(store, one))],
        args: [toBuffer(expected), toBuffer(head), sequence, serial, prior?.serial ?? 0, ...operationsOf(write)],
      },
      // Replicas take writes in order, so one that has the next head has the pieces too.
      staging ? 0 : this.replicas,
      prior?.applied,
    );
    if (staging) this.staged.set(store, { head, serial, applied });
    else this.staged.delete(store);
    // What undoes a failed commit must not wait for its pieces.
    if (!(await applied.catch(() => false)) && this.staged.get(store)?.serial === serial) this.staged.delete(store);
    return applied;
  }

  async verify(store: string): Promise<string[]> {
    const fields = unpack((await this.read(scripts.READ_FIELDS, store)).packs);
    const findings: string[] = [];
    for (const generation of fields.flatMap((field) => /^(\w+):entries$/.exec(field ?? '')?.[1] ?? [])) {
      await this.read(scripts.CHECK, store, generation).catch((error: unknown) => {
        if (!(error instanceof StateStoreError) || error.code !== 'CORRUPT') throw error;
        findings.push(error.message);
      });
    }
    return findings;
  }

  release(store: string): void {
    this.registered.delete(store);
  }

  close(): Promise<void> {
    this.connection.close();
    return Promise.resolve();
  }

  /** The list of stores is in a slot of its own, so it is written first. Each new owner mends it, should it be lost. */
  private async register(store: string): Promise<void> {
    await this.connection.write({ script: scripts.REGISTER, keys: [this.names.stores], args: [store] }, this.replicas);
    this.registered.add(store);
  }

  private async fetch({ store, generation, table }: TableId, keys: readonly Bytes[]): Promise<Fetched> {
    const args = [table, ...pack(keys, scripts.READ_STEP)];
    const { head, sequence, packs } = await this.read(scripts.GET, store, generation, args);
    const fetched = { head, sequence, values: unpack(packs) };
    const rest = keys.slice(fetched.values.length);
    return rest.length === 0 ? fetched : joined([fetched, await this.fetch({ store, generation, table }, rest)]);
  }

  private async read(
    script: scripts.Script,
    store: string,
    generation?: string,
    args: Argument[] = [],
  ): Promise<Reply> {
    const tables = generation === undefined ? [] : this.names.tables(store, generation);
    const reply = await this.connection.read({ script, keys: [this.names.head(store), ...tables], args });
    const [head, sequence, ...packs] = reply as [Buffer, Buffer, ...Buffer[]];
    return { head: toBytes(head) || undefined, sequence: Number(sequence.toString()), packs };
  }
}

/** Redirects and resends can change the order of requests, so the newest head need not be the last part's. */
function joined(parts: readonly Fetched[]): Fetched {
  const newest = parts.reduce((a, b) => (b.sequence > a.sequence ? b : a));
  return { ...newest, values: ([] as Values['values']).concat(...parts.map((part) => part.values)) };
}

function operationsOf({ rows }: Write): Argument[] {
  return TABLES.flatMap((table) => {
    const puts: Bytes[] = [];
    const removals: Bytes[] = [];
    for (const [key, value] of rows[table]) {
      if (value === undefined) removals.push(key);
      // Members of equal score sort by their bytes.
      else if (table === 'expiry') puts.push('0', key);
      else puts.push(key, value);
    }
    return [
      ...pack(removals, ITEMS_PER_PACK).flatMap((packed) => [`-${table}`, packed]),
      ...pack(puts, ITEMS_PER_PACK).flatMap((packed) => [`+${table}`, packed]),
    ];
  });
}
