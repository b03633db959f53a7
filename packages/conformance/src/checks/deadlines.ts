import assert from 'node:assert/strict';
import { assertHolds, assertLatest, assertNumKeys } from '../harness/assertions';
import type { Check } from '../harness/check';
import { begin, collect, commit, ID, START } from '../harness/steps';
import { assertExpires, surelyDue, sweep } from '../harness/sweeping';

const YEARS = 1e11;

/** When an entry expires, and what moves its deadline. Unless a check says otherwise, the expiry is ten seconds. */
export function deadlines(strict: boolean): Check[] {
  const a = { strict, key: 'a', length: 10_000 };
  return [
    {
      name: 'an entry lasts until its last write plus the expiry, by the clock at that call',
      async run(trial) {
        await commit(trial.provider, { a: 1 });
        const store = await begin(trial.provider);
        trial.at(7000);
        await store.put('a', 1);
        trial.at(9000);
        await store.commit();
        await assertExpires(trial, { ...a, touched: 7000 });
      },
    },
    {
      name: 'the expiry may be a fraction of a second',
      config: { stateExpirySecs: 0.25 },
      async run(trial) {
        await commit(trial.provider, { a: 1 });
        await assertExpires(trial, { ...a, touched: 0, length: 250 });
      },
    },
    {
      name: 'get and getMany in a committed writable store refresh, again and again',
      async run(trial) {
        await commit(trial.provider, { a: 1 });
        for (const [i, time] of [9000, 18_000, 18_001].entries()) {
          trial.at(time);
          const [value] = await trial.provider.transact(ID, async (store) =>
            i === 0 ? store.getMany(['a', 'absent']) : [await store.get('a')],
          );
          assert.equal(value, 1, 'An entry is gone before its deadline.');
        }
        await assertExpires(trial, { ...a, touched: 18_001 });
      },
    },
    {
      name: 'iterators and read stores refresh nothing, and an abort undoes a refresh',
      async run(trial) {
        const { provider } = trial;
        await commit(provider, { a: 1 });
        trial.at(9000);
        await assertLatest(provider, 1, { a: 1 });
        const aborted = await provider.getStore(ID);
        await aborted.get('a');
        await aborted.abort();
        await provider.transact(ID, (store) => Promise.all([collect(store.iterator()), collect(store.entries())]));
        await assertExpires(trial, { ...a, touched: 0 });
      },
    },
    {
      name: "with expireAfter 'write', a get refreshes nothing",
      config: { expireAfter: 'write' },
      async run(trial) {
        await commit(trial.provider, { a: 1 });
        trial.at(9000);
        await trial.provider.transact(ID, (store) => assertHolds(store, { a: 1 }));
        await assertExpires(trial, { ...a, touched: 0 });
      },
    },
    {
      name: "an entry's own expiry wins, be it shorter, longer or never, and a get refreshes by it",
      async run(trial) {
        await trial.provider.transact(ID, async (store) => {
          for (const [key, expirySecs] of Object.entries({ short: 2, long: 100, never: -1 }))
            await store.put(key, 1, { expirySecs });
        });
        await assertExpires(trial, { strict, key: 'short', touched: 0, length: 2000 });
        trial.at(90_000);
        await trial.provider.transact(ID, (store) => store.getMany(['long', 'never']));
        await assertExpires(trial, { strict, key: 'long', touched: 90_000, length: 100_000 });
        trial.at(YEARS);
        await commit(trial.provider);
        await assertHolds(await trial.provider.getReadStore(ID), { never: 1 });
      },
    },
    {
      name: 'a put with no expiry of its own goes back to the common one',
      async run(trial) {
        await trial.provider.transact(ID, (store) => store.put('a', 1, { expirySecs: 1 }));
        await commit(trial.provider, { a: 2 });
        await assertExpires(trial, { ...a, touched: 0 });
      },
    },
    {
      name: 'with -1 nothing expires but an entry with its own expiry',
      config: { stateExpirySecs: -1 },
      async run(trial) {
        const store = await begin(trial.provider, { kept: 1 });
        await store.put('a', 1, { expirySecs: 10 });
        await store.commit();
        await assertExpires(trial, { ...a, touched: 0 });
        trial.at(YEARS);
        await commit(trial.provider);
        await assertLatest(trial.provider, 4, { kept: 1 });
      },
    },
    {
      name: 'with 0 a put removes the key',
      config: { stateExpirySecs: 0 },
      async run({ provider }) {
        const store = await begin(provider, { a: 1 });
        await store.put('b', 1);
        await assertHolds(store, { a: undefined, b: undefined });
        await store.commit();
        await assertLatest(provider, 1, { a: undefined, b: undefined });
      },
    },
    {
      name: 'an own expiry of 0 removes the key',
      async run({ provider }) {
        await commit(provider, { a: 1 });
        await provider.transact(ID, (store) => store.put('a', 2, { expirySecs: 0 }));
        await assertLatest(provider, 2, { a: undefined });
      },
    },
    {
      name: 'a store opened with now ignores the clock',
      async run(trial) {
        const { provider } = trial;
        trial.at(YEARS);
        await commit(provider, { a: 1 }, { now: START });
        await provider.transact(ID, (store) => assertHolds(store, { a: 1 }), { now: START + 9000 });
        await assertHolds(await provider.getReadStore(ID, 2, { now: START + 18_999 }), { a: 1 });
        await assertExpires(trial, { ...a, touched: 9000 });
      },
    },
    {
      name: strict
        ? 'from its deadline on an entry is hidden with no commit, and no get brings it back'
        : 'past its deadline an entry is hidden and swept, or else shown and refreshed',
      async run(trial) {
        await commit(trial.provider, { a: 1 });
        const store = await begin(trial.provider, { pending: 1 });
        trial.at(surelyDue(strict, 0, 10_000));
        const value = await store.get('a');
        if (strict) {
          assert.equal(value, undefined, 'An entry is visible at its deadline.');
          await assertHolds(store, { a: undefined, pending: undefined });
        }
        await assertNumKeys(store, 1);
        assert.deepEqual(await sweep(store), value === undefined ? { a: 1 } : {});
      },
    },
  ];
}
