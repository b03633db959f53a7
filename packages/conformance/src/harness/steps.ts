import type { Entry, Key, Options, StateStore, StateStoreProvider, StoreId } from '@statekeep/core';

/** The store that a check uses unless it needs several. */
export const ID = { operatorId: 1, partitionId: 2, storeName: 'conformance' };
export const OTHER_ID = { ...ID, partitionId: 3 };

/** Far from the real time, so that a provider which reads that instead of `clock` fails. It is not a round number. */
export const START = 1_500_000_000_123;

/** A store's content by string key. Among writes, `undefined` is a removal. */
export type PlainState = Readonly<Record<string, unknown>>;

interface Where extends Options<Key, unknown> {
  id?: StoreId;
  /** The version to open, which may be below the latest. */
  base?: number;
}

export async function write(store: StateStore, writes: PlainState): Promise<void> {
  const entries = Object.entries(writes);
  await store.putMany(entries.filter(([, value]) => value !== undefined));
  await store.removeMany(entries.flatMap(([key, value]) => (value === undefined ? key : [])));
}

/** Opens a writable store and writes to it, without committing. */
export async function begin(
  provider: StateStoreProvider,
  writes: PlainState = {},
  { id = ID, base, ...options }: Where = {},
): Promise<StateStore> {
  const store = await provider.getStore(id, base, { ...options, rewind: base !== undefined });
  await write(store, writes);
  return store;
}

/** Commits the writes, and returns the new version's commit id. */
export async function commit(
  provider: StateStoreProvider,
  writes: PlainState = {},
  { metadata, ...where }: Where & { metadata?: unknown } = {},
): Promise<string> {
  const store = await begin(provider, writes, where);
  await store.commit({ metadata });
  return store.nextCommitId;
}

/** Commits each set of writes in turn. */
export async function commitEach(provider: StateStoreProvider, history: readonly PlainState[]): Promise<string[]> {
  const commitIds: string[] = [];
  for (const writes of history) commitIds.push(await commit(provider, writes));
  return commitIds;
}

export async function collect<T>(items: AsyncIterable<T>): Promise<T[]> {
  const all: T[] = [];
  for await (const item of items) all.push(item);
  return all;
}

/** Pulls the first item now, and returns a function that gives all of them later. */
export async function startCollecting<T>(items: AsyncIterable<T>): Promise<() => Promise<T[]>> {
  const iterator = items[Symbol.asyncIterator]();
  const first = await iterator.next();
  return async () =>
    first.done === true ? [] : [first.value, ...(await collect({ [Symbol.asyncIterator]: () => iterator }))];
}

/** Gives each item in a later turn, as a file or a network would. */
export async function* streamOf<T>(items: Iterable<T>): AsyncGenerator<T> {
  for (const item of items) yield await Promise.resolve(item);
}

export function entriesOf(state: PlainState): AsyncIterable<Entry<string, unknown>> {
  return streamOf(Object.entries(state).map(([key, value]) => ({ key, value })));
}

export function numberedKey(index: number): string {
  return `key-${String(index).padStart(7, '0')}`;
}

/** The keys numbered from `from` up to, not including, `to`, all with one value. */
export function numbered(from: number, to: number, value: unknown): PlainState {
  return Object.fromEntries(Array.from({ length: to - from }, (_, i) => [numberedKey(from + i), value]));
}
