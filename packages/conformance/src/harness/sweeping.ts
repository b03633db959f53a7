import assert from 'node:assert/strict';
import type { StateStore } from '@statekeep/core';
import { assertHolds } from './assertions';
import { collect, ID, START, type PlainState } from './steps';
import type { Trial } from './trial';

/** Commits, and returns what `onExpire` saw. */
export async function sweep(store: StateStore): Promise<PlainState> {
  const swept: [string, unknown][] = [];
  await store.commit({ onExpire: (key, value) => swept.push([key as string, value]) });
  const state = Object.fromEntries(swept);
  assert.equal(Object.keys(state).length, swept.length, 'onExpire saw a key twice.');
  return state;
}

/** Times here are milliseconds after `START`. Lazy expiry may round a deadline up by half the length. */
export function surelyDue(strict: boolean, touched: number, length: number): number {
  return touched + length * (strict ? 1 : 1.5);
}

/**
 * Holds the only entry that can expire, `key`, to its deadline from both sides. It is there a millisecond before,
 * even after a commit. In strict mode it is hidden from the deadline on, and in either mode a commit then sweeps it.
 */
export async function assertExpires(
  trial: Trial,
  { strict, key, touched, length }: { strict: boolean; key: string; touched: number; length: number },
): Promise<void> {
  const { provider } = trial;
  trial.at(touched + length - 1);
  assert.deepEqual(await sweep(await provider.getStore(ID)), {}, 'An entry was swept before its deadline.');
  const reader = await provider.getReadStore(ID);
  const value = await reader.get(key);
  assert.notEqual(value, undefined, 'An entry is gone before its deadline.');
  const { [key]: listed, ...rest } = Object.fromEntries(await collect(reader.iterator())) as PlainState;
  assert.deepEqual(listed, value);

  trial.at(surelyDue(strict, touched, length));
  if (strict) await assertHolds(reader, { ...rest, [key]: undefined });
  const swept = await sweep(await provider.getStore(ID));
  assert.deepEqual(swept, { [key]: value }, `The entry ${key} was due at ${trial.now - START} ms, and not swept.`);
  await assertHolds(await provider.getReadStore(ID), { ...rest, [key]: undefined });
}
