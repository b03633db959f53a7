import assert from 'node:assert/strict';
import { inspect, isDeepStrictEqual } from 'node:util';
import type { Change, ErrorCode, Key, ReadStateStore, StateStoreProvider, StoreId } from '@statekeep/core';
import { collect, ID, type PlainState } from './steps';

export function show(value: unknown): string {
  return inspect(value, { depth: 4, maxStringLength: 60, maxArrayLength: 20, breakLength: Infinity, compact: true });
}

/** Goes by name, because a provider may have its own copy of core. */
function codeOf(error: unknown): unknown {
  const { name, code } = (error ?? {}) as { name?: unknown; code?: unknown };
  return name === 'StateStoreError' ? code : undefined;
}

/** The result, or `undefined` if the call rejects with one of `codes`. */
export async function tolerating<T>(call: Promise<T>, ...codes: ErrorCode[]): Promise<T | undefined> {
  try {
    return await call;
  } catch (error) {
    if (codes.some((code) => code === codeOf(error))) return undefined;
    throw error;
  }
}

export async function assertRejects(call: Promise<unknown>, code: ErrorCode, what = 'The call'): Promise<Error> {
  try {
    await call;
  } catch (error) {
    if (codeOf(error) === code) return error as Error;
    throw new Error(`${what} should reject with ${code}, not ${show(codeOf(error))}: ${String(error)}`, {
      cause: error,
    });
  }
  assert.fail(`${what} should reject with ${code}, but it succeeded.`);
}

/** Compares entries in any order. It names the first wrong key, since a diff of large states is unreadable. */
export function assertEntries(entries: readonly (readonly [Key, unknown])[], expected: PlainState, what: string): void {
  const found = new Map(entries);
  assert.equal(found.size, entries.length, `${what} gives a key twice.`);
  for (const key of new Set([...found.keys(), ...Object.keys(expected)])) {
    const [actual, wanted] = [found.get(key), typeof key === 'string' ? expected[key] : undefined];
    if (!isDeepStrictEqual(actual, wanted) || (wanted === undefined && found.has(key)))
      assert.fail(`${what} has ${show(actual)} for ${show(key)}, not ${show(wanted)}.`);
  }
}

/** Iterates, and then looks up each key of `expected`, where `undefined` names one that must be absent. */
export async function assertHolds(store: ReadStateStore, expected: PlainState): Promise<void> {
  assertEntries(await collect(store.iterator()), expected, `The iterator of version ${store.version}`);
  const keys = Object.keys(expected);
  const values = await store.getMany(keys);
  const found = keys.flatMap((key, i): [Key, unknown][] => (values[i] === undefined ? [] : [[key, values[i]]]));
  assertEntries(found, expected, `getMany of version ${store.version}`);
}

export async function assertNumKeys(store: ReadStateStore, expected: number): Promise<void> {
  const { numKeys } = await store.metrics();
  assert.equal(numKeys, expected, `numKeys is ${numKeys}, not ${expected}.`);
}

/** Checks the content and the count of a version. */
export async function assertVersion(
  provider: StateStoreProvider,
  version: number,
  expected: PlainState,
  id: StoreId = ID,
): Promise<void> {
  await using store = await provider.getReadStore(id, version);
  assert.equal(store.version, version);
  await assertHolds(store, expected);
  await assertNumKeys(store, Object.values(expected).filter((value) => value !== undefined).length);
}

export async function assertLatest(
  provider: StateStoreProvider,
  version: number,
  expected: PlainState,
  id: StoreId = ID,
): Promise<void> {
  const { latest } = await provider.versions(id);
  assert.equal(latest, version, `The latest version is ${latest}, not ${version}.`);
  await assertVersion(provider, version, expected, id);
}

/** Versions must come oldest first. Within one, the order is the provider's. */
export function assertChanges<K>(actual: readonly Change<K, unknown>[], expected: readonly Change<K, unknown>[]): void {
  const versions = actual.map(({ version }) => version);
  assert.deepEqual(
    versions,
    versions.toSorted((a, b) => a - b),
    'Changes should come oldest version first.',
  );
  const lines = (changes: readonly Change<K, unknown>[]) =>
    changes.map(({ version, key, value, expired }) => show({ version, key, value, expired })).sort();
  assert.deepEqual(lines(actual), lines(expected));
}
