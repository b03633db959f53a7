import assert from 'node:assert/strict';
import { isDeepStrictEqual } from 'node:util';
import type { Key } from '@statekeep/core';
import { show } from '../harness/assertions';
import { KEYS, type Policy } from './history';

export interface Item {
  readonly value: number;
  readonly touchedAt: number;
  readonly expirySecs: number | undefined;
  /** It was touched in lazy mode, which may have rounded its deadline up. */
  readonly rounded: boolean;
}

export function placeOf(key: Key): number {
  const place = KEYS.findIndex((one) => isDeepStrictEqual(one, key));
  assert.ok(place >= 0, `The key ${show(key)} was never written.`);
  return place;
}

/** What a version or a writable store should hold, by each key's place, and what the contract lets it show when. */
export class ExpectedContents {
  constructor(
    readonly policy: Policy,
    /** When the policy replaced another. */
    readonly since = -Infinity,
    readonly items = new Map<number, Item>(),
  ) {}

  /** A copy for a writer with `policy`, at `now`. */
  under(policy: Policy, now: number): ExpectedContents {
    return new ExpectedContents(policy, isDeepStrictEqual(policy, this.policy) ? this.since : now, new Map(this.items));
  }

  put(place: number, value: number, touchedAt: number, expirySecs?: number): void {
    if ((expirySecs ?? this.policy.stateExpirySecs) === 0) this.items.delete(place);
    else this.items.set(place, { value, touchedAt, expirySecs, rounded: !this.policy.strictExpire });
  }

  refresh(place: number, now: number): void {
    const item = this.items.get(place);
    if (item !== undefined) this.items.set(place, { ...item, touchedAt: now, rounded: !this.policy.strictExpire });
  }

  /**
   * An item is there before `deadline`, hidden from `hiddenAt`, and swept by a commit from `sweptAt`.
   * Whether a change of policy extends an item's own expiry is left to the provider.
   */
  times({ touchedAt, expirySecs, rounded }: Item): { deadline: number; hiddenAt: number; sweptAt: number } {
    const { stateExpirySecs, strictExpire } = this.policy;
    const secs = expirySecs ?? stateExpirySecs;
    const length = secs < 0 ? Infinity : secs * 1000;
    const latest = Math.max(touchedAt, this.since) + length;
    const exact = strictExpire && !(rounded && expirySecs !== undefined);
    return {
      deadline: expirySecs === undefined ? latest : touchedAt + length,
      hiddenAt: strictExpire ? latest : Infinity,
      sweptAt: exact ? latest : latest + length / 2,
    };
  }

  assertValue(place: number, value: unknown, now: number): void {
    const item = this.items.get(place);
    const allowed: unknown[] = [];
    if (item === undefined || now >= this.times(item).deadline) allowed.push(undefined);
    if (item !== undefined && now < this.times(item).hiddenAt) allowed.push(item.value);
    if (!allowed.includes(value))
      assert.fail(`The key ${show(KEYS[place])} has ${show(value)}, not ${allowed.map(show).join(' or ')}.`);
  }

  /** Checks an iteration from the key at `from` up to that at `to`. `direction` is 0 if it may go in any order. */
  assertIteration(
    entries: readonly [Key, unknown][],
    now: number,
    direction: number,
    from = 0,
    to = KEYS.length,
  ): void {
    const found = new Map(entries.map(([key, value]) => [placeOf(key), value]));
    const places = [...found.keys()];
    assert.equal(found.size, entries.length, 'An iteration gives a key twice.');
    assert.ok(
      places.every((place) => place >= from && place < to),
      'An iteration leaves its range.',
    );
    assert.deepEqual(
      places,
      places.toSorted((a, b) => (a - b) * direction),
      'An iteration is out of order.',
    );
    for (let place = from; place < to; place++) this.assertValue(place, found.get(place), now);
  }
}
