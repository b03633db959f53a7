import assert from 'node:assert/strict';
import type { Change, Key, StateStore } from '@statekeep/core';
import { assertNumKeys, show } from '../harness/assertions';
import { collect } from '../harness/steps';
import { placeOf, type ExpectedContents } from './contents';
import { KEYS, type StoreCall } from './history';
import type { ModelVersion } from './lineage';

interface Surroundings {
  readonly ordered: boolean;
  readonly now: () => number;
  /** Every put has a new value, so that a stale one cannot pass. */
  readonly nextValue: () => number;
}

const keyAt = (place: number) => KEYS[place] as Key;

/** A writable store and its model, side by side. */
export class ModelledStore {
  private readonly written = new Set<number>();
  private readonly refreshed = new Set<number>();

  constructor(
    private readonly store: StateStore,
    private readonly base: ModelVersion,
    private readonly contents: ExpectedContents,
    private readonly surroundings: Surroundings,
  ) {}

  async make(call: Exclude<StoreCall, { call: 'wait' }>): Promise<void> {
    const { store, contents } = this;
    switch (call.call) {
      case 'put': {
        const { key, expirySecs, age } = call;
        const touchedAt = age === 0 ? undefined : this.surroundings.now() - age;
        return store.put(keyAt(key), this.notePut(key, expirySecs, touchedAt), { expirySecs, touchedAt });
      }
      case 'putMany':
        return store.putMany(call.keys.map((place) => [keyAt(place), this.notePut(place)]));
      case 'removeMany':
        for (const place of call.keys) {
          contents.items.delete(place);
          this.written.add(place);
        }
        return store.removeMany(call.keys.map(keyAt));
      case 'get':
        this.noteGets([call.key], [await store.get(keyAt(call.key))]);
        return;
      case 'getMany':
        this.noteGets(call.keys, await store.getMany(call.keys.map(keyAt)));
        return;
      case 'iterate': {
        const { ordered, now } = this.surroundings;
        const [from, to] = [Math.min(call.from, call.to), Math.max(call.from, call.to)];
        const reverse = call.reverse && ordered;
        const entries = await collect(store.iterator({ gte: keyAt(from), lt: keyAt(to), reverse }));
        contents.assertIteration(entries, now(), reverse ? -1 : Number(ordered), from, to);
      }
    }
  }

  /** Commits, checks what was swept, and returns the version that should now be there. */
  async commit(): Promise<ModelVersion> {
    const { store, contents } = this;
    const number = this.base.number + 1;
    const metadata = { batch: this.surroundings.nextValue() };
    const swept: [number, unknown][] = [];
    assert.equal(await store.commit({ metadata, onExpire: (key, value) => swept.push([placeOf(key), value]) }), number);
    this.noteSweep(swept);
    await assertNumKeys(store, contents.items.size);

    const changes: Change<Key, unknown>[] = [
      ...[...this.written]
        .filter((place) => contents.items.has(place) || this.base.contents.items.has(place))
        .map((place) => ({ version: number, key: keyAt(place), value: contents.items.get(place)?.value })),
      ...swept.map(([place]) => ({ version: number, key: keyAt(place), value: undefined, expired: true as const })),
    ];
    return { number, contents, commitId: store.nextCommitId, metadata, changes };
  }

  private notePut(place: number, expirySecs?: number, touchedAt = this.surroundings.now()): number {
    const value = this.surroundings.nextValue();
    this.contents.put(place, value, touchedAt, expirySecs);
    this.written.add(place);
    return value;
  }

  private noteGets(places: readonly number[], values: readonly unknown[]): void {
    const now = this.surroundings.now();
    for (const [i, place] of places.entries()) {
      this.contents.assertValue(place, values[i], now);
      if (values[i] === undefined || this.contents.policy.expireAfter === 'write') continue;
      this.contents.refresh(place, now);
      this.refreshed.add(place);
    }
  }

  private noteSweep(swept: readonly [number, unknown][]): void {
    const { contents } = this;
    const now = this.surroundings.now();
    const touched = (place: number) => this.written.has(place) || this.refreshed.has(place);
    for (const [place, value] of swept) {
      const item = contents.items.get(place);
      const due = item !== undefined && !touched(place) && now >= contents.times(item).deadline;
      assert.ok(due, `The key ${show(KEYS[place])} was swept, and was not due.`);
      assert.equal(value, item.value);
      contents.items.delete(place);
    }
    for (const [place, item] of contents.items)
      assert.ok(
        touched(place) || now < contents.times(item).sweptAt,
        `The key ${show(KEYS[place])} was due, and not swept.`,
      );
  }
}
