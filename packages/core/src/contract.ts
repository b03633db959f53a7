/// <reference lib="esnext.disposable" preserve="true" />

/** Keys sort in this order of types, then naturally within a type. Distinct keys never collide. */
export type Key = null | boolean | number | bigint | Date | string | Uint8Array | readonly Key[];

/** Settings, nested (`{ redis: { host } }`) or flat (`{ 'redis.host': … }`). Any value may be a string. */
export type Config = Readonly<Record<string, unknown>>;

/** Names one store. The defaults are 0, 0 and `'default'`. */
export interface StoreId {
  operatorId?: number;
  partitionId?: number;
  storeName?: string;
}

/** A store records its codecs' names and refuses to open with others. */
export interface Codec<T> {
  name: string;
  encode(item: T): Uint8Array;
  decode(bytes: Uint8Array): T;
}

export interface Options<K, V> {
  /** Fixes the time, in epoch milliseconds, so that a replayed batch sees the same state. */
  now?: number;
  /** The commit that must have made the version. `restore` gives its version this id. */
  commitId?: string;
  keyCodec?: Codec<K>;
  valueCodec?: Codec<V>;
}

/** The bounds intersect. With a key codec they apply to encoded keys, and bytes are taken as already encoded. */
export interface Range<K = Key> {
  /** The start of a string or of bytes, or the whole leading elements of an array. */
  prefix?: Key | K;
  gte?: Key | K;
  lt?: Key | K;
  reverse?: boolean;
  limit?: number;
}

export interface Entry<K, V> {
  key: K;
  value: V;
  /** The time from which the entry's expiry counts. Absent when none is kept. */
  touchedAt?: number | undefined;
  /** The entry's own expiry, when it was put with one. */
  expirySecs?: number | undefined;
}

export interface PutOptions {
  /** Replaces `stateExpirySecs` for the entry, until it is put again. */
  expirySecs?: number | undefined;
  /** The time from which its expiry counts, if not now. With an entry's present one, a put refreshes nothing. */
  touchedAt?: number | undefined;
}

export interface Change<K, V> {
  version: number;
  key: K;
  /** `undefined` for a removal. */
  value: V | undefined;
  expired?: true;
}

export interface Capabilities {
  /** Iterators go in key order, and a range of the latest version costs what it returns. */
  ordered: boolean;
  /** State outlives the provider, and other providers with the same config share it. */
  durable: boolean;
  maxKeyBytes: number;
  maxValueBytes: number;
}

export interface StoreMetrics {
  /** Exact. It counts expired entries that no commit has swept yet. */
  numKeys: number;
  /** An estimate of what this process holds for the store. */
  memoryUsedBytes: number;
  /** No commit before this time sweeps anything. It is in the past while more is due, and absent when nothing can expire. */
  nextSweepAt?: number;
}

/** What a version records about itself. */
export interface VersionInfo {
  version: number;
  commitId: string;
  metadata: unknown;
  numKeys: number;
  /** The encoded size of its entries. */
  sizeBytes: number;
  /** The names of its codecs. Absent for the built-in encodings. */
  keyCodec?: string;
  valueCodec?: string;
  /** Its expiry policy, as config keys. */
  expiry: { stateExpirySecs: number; strictExpire: boolean; expireAfter: 'access' | 'write' };
}

/** One version, exactly as committed. If that version is pruned or replaced, reads stay exact or reject with `VERSION_NOT_FOUND`. */
export interface ReadStateStore<K = Key, V = unknown> extends AsyncDisposable {
  readonly version: number;
  /** Of the commit that made this version. It never repeats. */
  readonly commitId: string;
  /** What that commit carried. */
  readonly metadata: unknown;
  get(key: K): Promise<V | undefined>;
  getMany(keys: readonly K[]): Promise<(V | undefined)[]>;
  /** Shows the store as it was at this call, whatever is written meanwhile. It refreshes nothing. */
  iterator(range?: Range<K>): AsyncIterable<[K, V]>;
  /** Like `iterator`, with what `restore` needs to keep expiry intact. */
  entries(range?: Range<K>): AsyncIterable<Entry<K, V>>;
  /** Of the version that was opened or, after `commit`, of the new one. It answers on a closed store too. */
  metrics(): Promise<StoreMetrics>;
  /** Closes the store. It never rejects, and may be repeated or follow a commit. */
  abort(): Promise<void>;
}

/** A transaction on one version. It reads its own writes, and nobody else sees them before `commit`. */
export interface StateStore<K = Key, V = unknown> extends ReadStateStore<K, V> {
  readonly hasCommitted: boolean;
  /** The id that `commit` gives the new version. */
  readonly nextCommitId: string;
  /** Captures the value as it is now. */
  put(key: K, value: V, options?: PutOptions): Promise<void>;
  /** Takes all of the entries or, if one is refused, none. */
  putMany(entries: Iterable<readonly [K, V]>, options?: PutOptions): Promise<void>;
  remove(key: K): Promise<void>;
  removeMany(keys: Iterable<K>): Promise<void>;
  /**
   * Makes `version + 1`, all or nothing, and closes the store even if it fails.
   * `onExpire` sees each swept entry before the commit is written, and fails the commit if it throws or rejects.
   */
  commit(options?: { metadata?: unknown; onExpire?: (key: K, value: V) => unknown }): Promise<number>;
}

export interface StateStoreProvider extends AsyncDisposable {
  readonly capabilities: Capabilities;
  /**
   * Opens a version, by default the latest, for writing. This provider becomes the store's owner,
   * which fences the earlier one. Below the latest it needs `rewind`, and its commit replaces all later versions.
   */
  getStore<K = Key, V = unknown>(
    id: StoreId,
    version?: number,
    options?: Options<K, V> & { rewind?: boolean },
  ): Promise<StateStore<K, V>>;
  /** Opens a version, by default the latest, for reading. It fences nobody. */
  getReadStore<K = Key, V = unknown>(
    id: StoreId,
    version?: number,
    options?: Options<K, V>,
  ): Promise<ReadStateStore<K, V>>;
  /** Commits when `work` returns, unless it closed the store, and aborts when it throws. Calls on one id queue, so they cannot nest. */
  transact<K = Key, V = unknown, T = unknown>(
    id: StoreId,
    work: (store: StateStore<K, V>) => T | Promise<T>,
    options?: Options<K, V>,
  ): Promise<T>;
  /** The retained versions. Both are 0 for a store that has none; version 0 always opens. */
  versions(id: StoreId): Promise<{ earliest: number; latest: number }>;
  /** Describes a version, by default the latest, without its codecs. */
  describe(id: StoreId, version?: number): Promise<VersionInfo>;
  /** The net puts and removals of each version from `from` to `to` (by default the latest), oldest first. */
  changes<K = Key, V = unknown>(
    id: StoreId,
    from: number,
    to?: number,
    options?: Options<K, V>,
  ): AsyncIterable<Change<K, V>>;
  /** Streams entries with distinct keys into a store that has no version yet, and makes them `version`, all or nothing. */
  restore<K = Key, V = unknown>(
    id: StoreId,
    version: number,
    entries: AsyncIterable<Entry<K, V>> | Iterable<Entry<K, V>>,
    options?: Options<K, V> & { metadata?: unknown },
  ): Promise<void>;
  /** Checks the stored form of a store, and returns a line for each damaged file, even one that no read needs. */
  verify(id: StoreId): Promise<string[]>;
  /** The stores that have a version. */
  listStores(): Promise<Required<StoreId>[]>;
  /** Aborts this provider's open stores on the id and forgets that it owned it, or was fenced. */
  release(id: StoreId): Promise<void>;
  /** Takes the store over and deletes all its versions. */
  drop(id: StoreId): Promise<void>;
  /** Prunes and snapshots the owned stores now. It also happens by itself. */
  doMaintenance(): Promise<void>;
  close(): Promise<void>;
}
