import assert from 'node:assert/strict';
import { setImmediate } from 'node:timers/promises';
import type { Key, ReadStateStore, StateStoreProvider } from '@statekeep/core';
import { assertEntries, assertLatest, assertNumKeys, assertVersion, tolerating } from '../harness/assertions';
import type { Topic } from '../harness/check';
import { begin, collect, commit, ID, numbered, numberedKey, type PlainState } from '../harness/steps';

// A backend takes a large commit in several writes. These checks look at the store between them.

const SAMPLES = 24;

/** Each edition fills its own window of keys, so going from one to another removes, changes and adds entries. */
class Editions {
  constructor(
    private readonly size: number,
    private readonly valueLength = 1,
  ) {}

  state(edition: number): PlainState {
    return numbered(this.start(edition), this.start(edition) + this.size, this.value(edition));
  }

  writes(from: number, to: number): PlainState {
    const removals = Object.keys(this.state(from)).map((key): [string, undefined] => [key, undefined]);
    return { ...Object.fromEntries(removals), ...this.state(to) };
  }

  /** A quick look at keys from all over a store, which must be wholly the edition that its metadata names. */
  async assertWhole(store: ReadStateStore): Promise<void> {
    const edition = store.metadata as number;
    const from = this.start(edition);
    const places = Array.from({ length: SAMPLES }, (_, i) => Math.floor((i * this.size * 1.5) / SAMPLES));
    assert.deepEqual(
      await store.getMany(places.map(numberedKey)),
      places.map((place) => (place >= from && place < from + this.size ? this.value(edition) : undefined)),
      `A reader saw part of a commit: version ${store.version} is not wholly edition ${edition}.`,
    );
    await assertNumKeys(store, this.size);
  }

  private start(edition: number): number {
    return edition * Math.ceil(this.size / 10);
  }

  private value(edition: number): string {
    return String(edition).repeat(this.valueLength);
  }
}

/** Looks again and again until `work` has settled, and gives its result. The first look is under way when the work begins. */
async function during<T>(work: () => Promise<T>, look: () => Promise<unknown>): Promise<T> {
  const progress = { settled: false };
  const looking = async () => {
    do {
      await look();
      await setImmediate();
    } while (!progress.settled);
  };
  const working = async () => {
    await setImmediate();
    return work().finally(() => (progress.settled = true));
  };
  return (await Promise.all([looking(), working()]))[1];
}

async function assertLatestWhole(provider: StateStoreProvider, editions: Editions): Promise<void> {
  await using store = await provider.getReadStore(ID);
  if (store.version > 0) await editions.assertWhole(store);
}

export const largeCommits: Topic = {
  name: 'large commits',
  checks: [
    {
      name: 'a concurrent reader sees all of a commit or none of it, and of a rewind too',
      async run(trial) {
        const { provider } = trial;
        const editions = new Editions(trial.tuning.largeCommitEntries);
        const observer = await trial.observer();
        const first = await begin(provider, editions.state(0));
        await during(
          () => first.commit({ metadata: 0 }),
          () => assertLatestWhole(observer, editions),
        );

        const old = await observer.getReadStore(ID);
        const second = await begin(provider, editions.writes(0, 1));
        const [, scanned] = await Promise.all([
          during(
            () => second.commit({ metadata: 1 }),
            () => Promise.all([editions.assertWhole(old), assertLatestWhole(observer, editions)]),
          ),
          collect<[Key, unknown]>(old.iterator()),
        ]);
        assertEntries(scanned, editions.state(0), 'An iteration during a commit');

        const again = await begin(provider, editions.writes(0, 2), { base: 1 });
        await during(
          () => again.commit({ metadata: 2 }),
          () =>
            Promise.all([
              editions.assertWhole(old),
              tolerating(assertLatestWhole(observer, editions), 'VERSION_NOT_FOUND'),
            ]),
        );
        await assertLatest(await trial.reopen(), 2, editions.state(2));
      },
    },
    {
      name: 'a commit of few but large values is seen whole too',
      async run(trial) {
        const editions = new Editions(Math.ceil(trial.tuning.largeCommitEntries / 40), 60_000);
        await commit(trial.provider, editions.state(0), { metadata: 0 });
        const observer = await trial.observer();
        const old = await observer.getReadStore(ID);
        const store = await begin(trial.provider, editions.writes(0, 1));
        await during(
          () => store.commit({ metadata: 1 }),
          () => editions.assertWhole(old),
        );
        await assertLatest(observer, 2, editions.state(1));
      },
    },
    {
      name: 'a commit that a takeover interrupts lands whole or not at all',
      needs: 'durable',
      async run(trial) {
        const editions = new Editions(trial.tuning.largeCommitEntries);
        await commit(trial.provider, editions.state(0), { metadata: 0 });
        const successor = await trial.open();
        const roundTrip = () => successor.versions(ID).then(() => setImmediate());

        // An undisturbed commit shows how many round trips one lasts, so that takeovers can meet it at its stages.
        let trips = 0;
        const undisturbed = await begin(trial.provider, editions.writes(0, 1));
        await during(
          () => undisturbed.commit({ metadata: 1 }),
          () => successor.versions(ID).then(() => trips++),
        );

        let expected = { version: 2, edition: 1 };
        for (const [round, share] of [0.2, 0.5, 0.75].entries()) {
          await Promise.all([trial.provider.release(ID), successor.release(ID)]);
          const edition = round + 2;
          const store = await begin(trial.provider, editions.writes(expected.edition, edition));
          const takeOver = async () => {
            for (let trip = 0; trip < trips * share; trip++) await roundTrip();
            return successor.getStore(ID);
          };
          const [version, taken] = await Promise.all([
            tolerating(store.commit({ metadata: edition }), 'FENCED'),
            takeOver(),
          ]);
          if (version !== undefined) expected = { version, edition };
          assert.deepEqual({ version: taken.version, edition: taken.metadata }, expected);
          await editions.assertWhole(taken);
          expected.version = await taken.commit({ metadata: expected.edition });
        }
        await assertVersion(await trial.reopen(), expected.version, editions.state(expected.edition));
      },
    },
  ],
};
