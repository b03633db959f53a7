import { setImmediate } from 'node:timers/promises';
import { crc32 } from 'node:zlib';
import { BackendProvider, HeapTables, readCoreSettings, TABLES } from '@statekeep/core';

// Fakes of servers, in the heap. Providers with one config share a server, and every request takes turns of the event
// loop, so that readers and rival writers meet a commit between its steps.

export class FakeServer {
  heads = new Map();
  tables = new HeapTables();
  /** For a backend that is not atomic or not ordered: by table and key, the last value or removal, and its sequence. */
  cells = new Map();
}

/** Ordered and atomic. */
export class FakeBackend {
  traits;

  constructor(
    public server,
    traits = {},
  ) {
    this.traits = { ordered: true, durable: true, maxKeyBytes: 1024, maxValueBytes: 64 * 1024, ...traits };
  }

  async listStores() {
    return [...this.server.heads.keys()];
  }

  async head(store) {
    await setImmediate();
    return this.server.heads.get(store);
  }

  async get(table, keys) {
    await setImmediate();
    return { values: this.valuesOf(table, keys), head: await this.head(table.store) };
  }

  async scan(table, scan) {
    await setImmediate();
    return { ...this.pageOf(table, scan), head: await this.head(table.store) };
  }

  async write(store, write) {
    this.checkSizes(write);
    await setImmediate();
    if (this.server.heads.get(store) !== write.expected) return false;
    this.apply(store, write);
    this.server.heads.set(store, write.head);
    return true;
  }

  async close() {}

  valuesOf(table, keys) {
    return this.server.tables.get(table, keys);
  }

  /** A page may be shorter than was asked. */
  pageOf(table, scan) {
    const limit = Math.min(scan.limit, 500);
    const rows = this.server.tables.scan(table, { ...scan, limit });
    return { rows, more: rows.length === limit };
  }

  apply(store, write) {
    this.server.tables.apply(store, write);
  }

  /** Holds core to what it promises a backend. */
  checkSizes({ head, rows }) {
    const { maxKeyBytes, maxValueBytes } = this.traits;
    const maxRow = Math.max(256 * 1024, maxKeyBytes + maxValueBytes + 16 * 1024);
    for (const table of TABLES) {
      if (new Map(rows[table]).size < rows[table].length) throw new Error('A key occurs twice in a write.');
      for (const [key, value = head] of rows[table]) {
        if (key === '' || key.length > maxKeyBytes + 32 || value === '' || value.length > maxRow)
          throw new Error(`A row has a key of ${key.length} bytes and a value of ${value.length}.`);
      }
    }
  }
}

const PARTITIONS = 8;

/** Atomic, with no order: a page is one hash partition of a table, whatever the range, and lists removed rows too. */
export class UnorderedFakeBackend extends FakeBackend {
  constructor(server, traits = {}) {
    super(server, { ordered: false, ...traits });
  }

  valuesOf(table, keys) {
    return keys.map((key) => this.partitionOf(table, key).get(key)?.value);
  }

  pageOf(table, { cursor = 0 }) {
    const rows = Array.from(this.partitionsOf(table)[cursor], ([key, { value }]) => [key, value]);
    return { rows, more: cursor + 1 < PARTITIONS, cursor: cursor + 1 };
  }

  apply(store, { generation, rows, discard, sequence }) {
    for (const table of TABLES) {
      for (const dead of discard) this.server.cells.delete(`${store} ${dead} ${table}`);
      for (const [key, value] of rows[table]) {
        const partition = this.partitionOf({ store, generation, table }, key);
        if (table === 'history' && value === undefined) partition.delete(key);
        else partition.set(key, { value, sequence });
      }
    }
  }

  partitionOf(table, key) {
    return this.partitionsOf(table)[crc32(key) % PARTITIONS];
  }

  partitionsOf({ store, generation, table }) {
    const name = `${store} ${generation} ${table}`;
    if (!this.server.cells.has(name))
      this.server.cells.set(
        name,
        Array.from({ length: PARTITIONS }, () => new Map()),
      );
    return this.server.cells.get(name);
  }
}

/**
 * Neither ordered nor atomic. Rows land a few at a time, last first, with no look at the head.
 * A commit's are the slowest, so that a new owner's undoing overtakes them.
 */
export class PiecemealFakeBackend extends UnorderedFakeBackend {
  constructor(server, traits = {}) {
    super(server, { atomic: false, ...traits });
  }

  async write(store, write) {
    const { generation, sequence, discard } = write;
    const rows = TABLES.flatMap((table) => write.rows[table].map((row) => ({ table, row }))).reverse();
    if (write.head !== write.expected) {
      if (rows.length + discard.length > 0) throw new Error('A write has both a new head and rows.');
      return super.write(store, write);
    }
    this.checkSizes(write);
    const none = { entries: [], expiry: [], history: [] };
    let accepted = true;
    for (const [i, { table, row }] of rows.entries()) {
      if (i % Math.ceil(rows.length / (write.addsState ? 8 : 1)) === 0) await setImmediate();
      if (this.refuses(this.partitionOf({ store, generation, table }, row[0]).get(row[0]), sequence)) accepted = false;
      else this.apply(store, { generation, sequence, discard: [], rows: { ...none, [table]: [row] } });
    }
    this.apply(store, { generation, sequence, discard, rows: none });
    return accepted;
  }

  refuses(cell, sequence) {
    return cell !== undefined && cell.sequence > sequence;
  }
}

export class FakeProvider extends BackendProvider {
  static apiVersion = 1;
  static configNamespace = 'fake';

  static async create(config) {
    return new this(config['fake.connect'](), this.settingsOf(config));
  }

  static settingsOf(config) {
    return readCoreSettings(config);
  }
}

/** Names the state on a new server. */
export function fakeConfig({ Backend = FakeBackend, Provider = FakeProvider, traits = {} } = {}) {
  const server = new FakeServer();
  return { providerClass: Provider, 'fake.connect': () => new Backend(server, traits) };
}
