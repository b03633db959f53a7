import assert from 'node:assert/strict';
import type { StateStoreProvider, StoreId } from '@statekeep/core';
import { assertHolds, assertLatest, assertRejects, assertVersion, tolerating } from '../harness/assertions';
import type { Topic } from '../harness/check';
import { begin, commit, commitEach, ID, OTHER_ID } from '../harness/steps';

const named = (storeName: string, operatorId = 0, partitionId = 0) => ({ operatorId, partitionId, storeName });

/** Ids that collide when joined carelessly, or when a name is used as it is in a path, a pattern or a server's key. */
const IDS = [
  ...[named('a', 1, 11), named('a', 11, 1), named('1a', 1, 1), named('a', 1, 1), named('a-1', 1, 1)],
  ...['a', 'A', 'ab', '../a', 'a:b', 'a%3Ab', '{a}*', 'a\0;b', '\ud800', '\ufffd'].map((name) => named(name)),
  ...['a', 'b'].map((last) => named('n'.repeat(100) + last)),
];

async function assertStores(provider: StateStoreProvider, expected: readonly Required<StoreId>[]): Promise<void> {
  const sorted = (ids: readonly Required<StoreId>[]) =>
    ids.map(({ operatorId, partitionId, storeName }) => JSON.stringify([operatorId, partitionId, storeName])).sort();
  assert.deepEqual(sorted(await provider.listStores()), sorted(expected));
}

export const stores: Topic = {
  name: 'stores',
  checks: [
    {
      name: 'distinct ids never collide, and listStores gives them back as they went in',
      async run(trial) {
        for (const [place, id] of IDS.entries()) await commit(trial.provider, { place }, { id });
        const provider = await trial.reopen();
        for (const [place, id] of IDS.entries()) await assertLatest(provider, 1, { place }, id);
        await assertStores(provider, IDS);
      },
    },
    {
      name: "an id's fields default to 0, 0 and 'default'",
      async run({ provider }) {
        await commit(provider, { a: 1 }, { id: {} });
        await assertLatest(provider, 1, { a: 1 }, named('default'));
        await assertStores(provider, [named('default')]);
      },
    },
    {
      name: 'stores commit side by side',
      async run(trial) {
        const ids = [0, 1, 2, 3].map((partitionId) => ({ partitionId }));
        for (const round of [1, 2])
          await Promise.all(ids.map((id) => commit(trial.provider, { [`round-${round}`]: id }, { id })));
        const provider = await trial.reopen();
        for (const id of ids) await assertLatest(provider, 2, { 'round-1': id, 'round-2': id }, id);
      },
    },
    {
      name: 'listStores names only the stores that have a version',
      async run(trial) {
        await assertStores(trial.provider, []);
        await commit(trial.provider);
        await begin(trial.provider, { a: 1 }, { id: OTHER_ID });
        await trial.provider.getReadStore(named('only read'));
        await assertStores(await trial.observer(), [ID]);
      },
    },
    {
      name: 'two states share nothing, not even an owner',
      async run(trial) {
        await commit(trial.provider, { a: 1 });
        const store = await begin(trial.provider, { b: 2 });
        const { provider } = await trial.elsewhere();
        assert.deepEqual(await provider.listStores(), [], 'The state that newConfig names should be new and empty.');
        await commit(provider, { c: 1 });
        await assertLatest(provider, 1, { a: undefined, c: 1 });
        await provider.drop(ID);
        await store.commit();
        await assertLatest(await trial.reopen(), 2, { a: 1, b: 2, c: undefined });
      },
    },
    {
      name: 'drop deletes every version of one store for good, and may be repeated',
      async run(trial) {
        const neighbour = { ...ID, storeName: `${ID.storeName}-2` };
        await commit(trial.provider, { a: 'kept' }, { id: neighbour });
        await commitEach(trial.provider, [{ a: 1 }, { b: 2 }]);
        await trial.provider.drop(ID);
        await trial.provider.drop(ID);
        await trial.provider.drop(named('never written'));
        const provider = await trial.reopen();
        assert.deepEqual(await provider.versions(ID), { earliest: 0, latest: 0 });
        await assertRejects(provider.getReadStore(ID, 1), 'VERSION_NOT_FOUND', 'Reading a dropped version');
        await assertStores(provider, [neighbour]);
        await assertLatest(provider, 1, { a: 'kept' }, neighbour);
      },
    },
    {
      name: 'a dropped store starts from nothing, and an open reader never sees its next life',
      async run(trial) {
        await commitEach(trial.provider, [{ a: 1, b: 1 }, { a: 2 }]);
        const observer = await trial.observer();
        const reader = await observer.getReadStore(ID);
        await trial.provider.drop(ID);
        await commitEach(trial.provider, [{ c: 1 }, { a: 'next' }]);
        await tolerating(assertHolds(reader, { a: 2, b: 1 }), 'VERSION_NOT_FOUND');
        await assertVersion(observer, 1, { a: undefined, b: undefined, c: 1 });
        await assertHolds(await trial.provider.getStore(ID), { a: 'next', b: undefined, c: 1 });
      },
    },
  ],
};
