import type { Codec, Key, Range, ReadStateStore } from '../contract';

export interface VariableOptions<V> {
  /** Each item expires by itself, this long after it was written. -1 is never. By default it is the store's expiry. */
  expirySecs?: number;
  /** For items that are more than plain data. */
  codec?: Codec<V>;
}

/** A declaration of state. It has no state of its own, so one declaration serves any number of keys and stores. */
export interface Variable<S> {
  /** The state that `key` names in a store. On a read store it can only be read. */
  of(store: ReadStateStore, key: Key): S;
}

export interface ValueState<V> {
  get(): Promise<V | undefined>;
  update(value: V): Promise<void>;
  clear(): Promise<void>;
}

export interface ListState<V> {
  /** Takes all of the items or, if one is refused, none. */
  append(...items: V[]): Promise<void>;
  /** Oldest first, or with `reverse` newest first. Items that are appended meanwhile are left out. */
  values(range?: { reverse?: boolean; limit?: number }): AsyncIterable<V>;
  size(): Promise<number>;
  /** Removes all but the newest `count` items. */
  keepLast(count: number): Promise<void>;
  clear(): Promise<void>;
}

export interface KeyedMapState<K, V> {
  get(key: K): Promise<V | undefined>;
  put(key: K, value: V): Promise<void>;
  remove(key: K): Promise<void>;
  /** In key order, on every backend. The map may be changed meanwhile, and later entries may or may not show that. */
  entries(range?: Range): AsyncIterable<[K, V]>;
  size(): Promise<number>;
  clear(): Promise<void>;
}
