import {
  EXPIRY_VALUE,
  inPages,
  PAGE_BYTES,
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
import type { Connection } from './connection';
import type { KeyNames } from './key-names';
import { pack, unpack } from './packing';
import type { Argument } from './request';
import * as scripts from './scripts';

/** A large read goes out in requests of this size, so that the server answers one while the client unpacks another. */
const KEYS_PER_GET = 1000;
/** The server does nothing else during a read. */
const MAX_PAGE_ROWS = 10_000;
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
    budgeted: true,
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

  async get(table: TableId, keys: readonly Bytes[], maxBytes?: number): Promise<Values> {
    if (maxBytes !== undefined || keys.length === 0) return this.fetch(table, keys.slice(0, MAX_PAGE_ROWS), maxBytes);
    const requests = Array.from(
      inPages(keys, (key) => key.length, KEYS_PER_GET),
      (some) => this.fetchAll(table, some),
    );
    return joined(await Promise.all(requests));
  }

  async scan({ store, generation, table }: TableId, scan: Scan): Promise<Page> {
    const [gte, lt] = [toBuffer(`[${scan.gte}`), toBuffer(`(${scan.lt}`)];
    const range = scan.reverse ? [lt, gte, 'REV'] : [gte, lt];
    const args = [table, scan.maxBytes ?? PAGE_BYTES, Math.min(scan.limit, MAX_PAGE_ROWS), ...range];
    const { head, packs } = await this.read(scripts.SCAN, store, generation, args);
    const more = Number(packs.shift()) === 1;
    if (table === 'expiry') return { head, more, rows: unpack(packs).map((key): Row => [key as Bytes, EXPIRY_VALUE]) };
    const keys = unpack(packs.filter((_, i) => i % 2 === 0));
    const values = unpack(packs.filter((_, i) => i % 2 === 1));
    return { head, more, rows: values.map((value, i): Row => [keys[i] as Bytes, value]) };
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

  /** One request, which may answer for the first few keys only. */
  private async fetch(
    { store, generation, table }: TableId,
    keys: readonly Bytes[],
    maxBytes = PAGE_BYTES,
  ): Promise<Fetched> {
    const args = [table, maxBytes, ...pack(keys, ITEMS_PER_PACK)];
    const { head, sequence, packs } = await this.read(scripts.GET, store, generation, args);
    return { head, sequence, values: unpack(packs) };
  }

  private async fetchAll(table: TableId, keys: readonly Bytes[]): Promise<Fetched> {
    const parts: Fetched[] = [];
    for (let from = 0; from < keys.length;) {
      const part = await this.fetch(table, keys.slice(from));
      parts.push(part);
      from += part.values.length;
    }
    return joined(parts);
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
