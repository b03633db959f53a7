import type { Capabilities } from '../contract';
import type { Bytes } from '../encoding/bytes';

// A backend keeps, for each store, one head and some tables of rows, and understands none of them.
// Versions, fencing, expiry and recovery are built on one operation: a write that is conditional on the head.

export const TABLES = Object.freeze(['entries', 'expiry', 'history'] as const);

/**
 * `entries` is read by key and scanned, and `history` is only read by key.
 * `expiry` is only scanned, and its values need not be stored: each is the one byte 01.
 */
export type Table = (typeof TABLES)[number];

/** The value of every row of `expiry`, whose keys say all. */
export const EXPIRY_VALUE: Bytes = '\x01';

export interface TableId {
  /** At most 240 characters from `a-z A-Z 0-9 _ % -`. No two differ only in case. */
  readonly store: string;
  /** Twelve hexadecimal digits. A store gets a new set of tables whenever it starts from nothing. */
  readonly generation: string;
  readonly table: Table;
}

/** Neither is ever empty. A value of `undefined` is a removal. */
export type Row = readonly [key: Bytes, value: Bytes | undefined];

export interface Write {
  /** The head that the store must have, or `undefined` if it must have none. */
  readonly expected: Bytes | undefined;
  /** The head that it has afterwards, which may be the same. A head that was replaced never comes back. */
  readonly head: Bytes;
  /** Rises with each new head of the store. Only a backend that is not `atomic` needs it. */
  readonly sequence: number;
  /** The tables that `rows` go to. */
  readonly generation: string;
  /** No key occurs twice in one table. */
  readonly rows: Readonly<Record<Table, readonly Row[]>>;
  /** Generations whose tables are to be deleted. They are never read again, so this need not be atomic with the rest. */
  readonly discard: readonly string[];
  /** False if the write only takes the store over, undoes a commit or deletes. A full server should still take those. */
  readonly addsState: boolean;
}

/** The bounds are never empty, nor longer than a row's key may be. */
export interface Scan {
  readonly gte: Bytes;
  readonly lt: Bytes;
  readonly reverse: boolean;
  /** How many rows are wanted. */
  readonly limit: number;
  /** For a `budgeted` backend: the page ends once its keys and values come to this. */
  readonly maxBytes?: number;
  /** For a backend that is not `ordered`: the `cursor` of the page before. */
  readonly cursor?: unknown;
}

/** A read needs no isolation. It is enough that `head` is read with the rows or after them, never before. */
export interface Reading {
  readonly head: Bytes | undefined;
  /** For a `lossy` backend: a text that changes for good whenever it may have lost writes. It is read like `head`. */
  readonly epoch?: string;
}

export interface Values extends Reading {
  readonly values: readonly (Bytes | undefined)[];
}

export interface Page extends Reading {
  readonly rows: readonly Row[];
  /** Whether rows may follow. An `ordered` backend that says so has returned at least one. */
  readonly more: boolean;
  readonly cursor?: unknown;
}

/** All that a store needs of what was written up to `sequence`. */
export interface Needed {
  /** That of a head with no commit under way. Commits may have gone on since, under higher ones. */
  readonly sequence: number;
  readonly generation: string;
  /** The keys of its `history` rows. A removed entry is needed only if it was written after one of them. */
  readonly history: ReadonlySet<Bytes>;
  readonly numKeys: number;
}

/**
 * `maxKeyBytes` and `maxValueBytes` are what users may store. A row's key is up to 32 bytes longer than the first.
 * A row's value, or a head, is up to 256 KiB, or both limits together plus 16 KiB if that is more.
 */
export interface BackendTraits extends Capabilities {
  /**
   * Whether a write applies its head and all its rows at once. The default is true.
   *
   * If false, a write either replaces the head or carries rows and discards, never both. The second kind need not be
   * atomic or check the head. Instead each row, even a removed one, remembers the `sequence` that wrote it and refuses a
   * lower one; the write then returns false. Removed `history` rows need not be remembered.
   */
  readonly atomic?: boolean;
  /**
   * True if the server can lose an acknowledged write and keep a later one. Each version then has a checksum,
   * and the first read in a new `epoch` scans the entries to compare it.
   */
  readonly lossy?: boolean;
  /**
   * True if `get` and `scan` keep to `maxBytes`. They may pass it by a row, or by what they must read before they see any size.
   * Without this, core bounds a page by asking for fewer rows, which is slower and only as good as its guess of their size.
   */
  readonly budgeted?: boolean;
  /** A commit with more rows or bytes than these is staged over several writes. The defaults are 100,000 and 32 MiB. */
  readonly maxWriteRows?: number;
  readonly maxWriteBytes?: number;
  /** How many pieces of a staged commit may be in flight at once, if not 1. They have the same head, and share no key. */
  readonly maxConcurrentWrites?: number;
  /** The default of `minBatchesToRetain`, if not 10. */
  readonly retainedVersions?: number;
  /** True if reads cost no more than a cache would. */
  readonly inMemory?: boolean;
  /** True if the backend holds each of its own requests to `timeoutMs`, and a call may rightly take longer. */
  readonly selfTimed?: boolean;
}

type Awaitable<T> = T | Promise<T>;

/** A method may answer at once, and may throw anything: what is not a `StateStoreError` is reported as `UNAVAILABLE`. */
export interface Backend {
  readonly traits: BackendTraits;

  /** The stores that have a head. It may name others too. */
  listStores(): Awaitable<string[]>;

  head(store: string): Awaitable<Bytes | undefined>;

  /** Only a `budgeted` backend is ever given `maxBytes`. It then answers for as many of the first keys as fill that, and for one at least. */
  get(table: TableId, keys: readonly Bytes[], maxBytes?: number): Awaitable<Values>;

  /**
   * If `ordered`: the first rows of the range in byte order, or the last with `reverse`, at most `limit`. None is a removal.
   * If not: any page of the table, in or out of the range, such that following the cursors meets each key once.
   * Such pages must include removed rows, which is how a reader of an older version finds the keys removed since.
   */
  scan(table: TableId, scan: Scan): Awaitable<Page>;

  /**
   * Applies the write, durably, if the store's head is `expected`. Returns false only if it was certainly not applied,
   * so a request that is sent again must recognise its own head, or throw. Throw `NotWrittenError` where that is true.
   */
  write(store: string, write: Write): Awaitable<boolean>;

  close(): Awaitable<void>;

  /** Gets ready to serve a store that is about to be opened. */
  load?(store: string): Awaitable<void>;

  /** Frees what this process holds for a store. The store may be used again later. */
  release?(store: string): Awaitable<void>;

  /**
   * Deletes the head of a dropped store, if it is still `head`, so that nothing of the store is left. No other provider has ever
   * owned it, but one may be taking it over: that write must be refused or kept whole, however late it comes.
   */
  erase?(store: string, head: Bytes): Awaitable<void>;

  /** Does now what it would do in the background, for a store that this provider owns. Commits may go on meanwhile. */
  maintain?(store: string): Awaitable<void>;

  /**
   * Deletes the rows of the store that are not needed, for a backend where such rows can arrive late or come back.
   * Maintenance waits for it. Every hundredth commit calls it too, with `background`, and does not wait.
   */
  reclaim?(store: string, needed: Needed, background: boolean): Awaitable<void>;

  /** A line for each piece of the store's stored form that is damaged. */
  verify?(store: string): Awaitable<string[]>;

  memoryUsedBytes?(store: string): number;
}
