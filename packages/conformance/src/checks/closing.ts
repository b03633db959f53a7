import assert from 'node:assert/strict';
import type { ReadStateStore, StateStore } from '@statekeep/core';
import { assertHolds, assertLatest, assertNumKeys, assertRejects, tolerating } from '../harness/assertions';
import type { Topic } from '../harness/check';
import { begin, collect, commit, ID, OTHER_ID } from '../harness/steps';

async function assertClosed(store: ReadStateStore | StateStore): Promise<void> {
  const calls: Record<string, () => Promise<unknown>> = {
    get: () => store.get('a'),
    getMany: () => store.getMany(['a']),
    iterator: async () => collect(store.iterator()),
    entries: async () => collect(store.entries()),
    ...('commit' in store && {
      put: () => store.put('a', 'late'),
      putMany: () => store.putMany([['a', 'late']]),
      remove: () => store.remove('a'),
      removeMany: () => store.removeMany(['a']),
      commit: () => store.commit(),
    }),
  };
  for (const [name, call] of Object.entries(calls))
    await assertRejects(call(), 'STORE_CLOSED', `${name} on a closed store`);
}

export const closing: Topic = {
  name: 'closing',
  checks: [
    {
      name: 'after commit or abort, reads and writes are STORE_CLOSED and metrics still answers',
      async run({ provider }) {
        const committed = await begin(provider, { a: 1 });
        await committed.commit();
        const aborted = [await begin(provider, { b: 2 }), await provider.getReadStore(ID)];
        for (const store of aborted) await store.abort();
        for (const store of [committed, ...aborted]) {
          await assertClosed(store);
          await assertNumKeys(store, 1);
        }
        await assertLatest(provider, 1, { a: 1 });
      },
    },
    {
      name: 'abort may be repeated or follow a commit, with no effect on any other store',
      async run({ provider }) {
        const committed = await begin(provider, { a: 1 });
        await committed.commit();
        const aborted = await begin(provider, { a: 'aborted' });
        await aborted.abort();
        const [next, reader] = [await begin(provider, { b: 2 }), await provider.getReadStore(ID)];
        for (const store of [committed, aborted, await provider.getReadStore(ID)]) await store.abort();
        assert.equal(committed.hasCommitted, true);
        await assertRejects(provider.getStore(ID), 'STORE_BUSY', 'A second writable store');
        await assertHolds(reader, { a: 1 });
        await next.commit();
        await assertLatest(provider, 2, { a: 1, b: 2 });
      },
    },
    {
      name: 'release aborts the open stores of its id and no others',
      async run({ provider }) {
        await commit(provider, { a: 1 });
        const stores = [await begin(provider, { a: 2 }), await provider.getReadStore(ID)];
        const other = await begin(provider, { a: 1 }, { id: OTHER_ID });
        await provider.release(ID);
        await provider.release(ID);
        const next = await begin(provider, { b: 2 });
        for (const store of stores) {
          await assertClosed(store);
          await store.abort();
        }
        assert.deepEqual([await other.commit(), await next.commit()], [1, 2]);
        await assertLatest(provider, 2, { a: 1, b: 2 });
      },
    },
    {
      name: 'close aborts the open stores, and may be repeated',
      async run(trial) {
        const { provider } = trial;
        await commit(provider, { a: 1 });
        const stores = [await begin(provider, { a: 2 }), await provider.getReadStore(ID)];
        await provider.close();
        await provider.close();
        for (const store of stores) {
          await assertClosed(store);
          await assertNumKeys(store, 1);
          await store.abort();
        }
        await assertRejects(provider.getStore(ID), 'STORE_CLOSED', 'getStore on a closed provider');
        if (trial.durable) await assertLatest(await trial.reopen(), 1, { a: 1 });
      },
    },
    {
      name: 'await using aborts a store and closes a provider',
      async run({ provider }) {
        const stores = [await begin(provider, { a: 1 }), await provider.getReadStore(ID)];
        for (const store of stores) {
          await store[Symbol.asyncDispose]();
          await assertClosed(store);
        }
        await assertLatest(provider, 0, { a: undefined });
        const open = await begin(provider);
        await provider[Symbol.asyncDispose]();
        await assertClosed(open);
      },
    },
    {
      name: 'a commit under way when abort, release or close is called says truly whether it landed',
      async run(trial) {
        const interruptions = [
          (store: StateStore) => store.abort(),
          () => trial.provider.release(ID),
          ...(trial.durable ? [() => trial.reopen()] : []),
        ];
        await commit(trial.provider, { a: 1, b: 1 });
        for (const interrupt of interruptions) {
          const store = await begin(trial.provider);
          const [before, after] = [store.version, store.version + 1];
          await store.putMany(Object.entries({ a: after, b: after }));
          const [landed] = await Promise.all([tolerating(store.commit(), 'STORE_CLOSED'), interrupt(store)]);
          const version = landed ?? before;
          await assertLatest(trial.provider, version, { a: version, b: version });
        }
      },
    },
  ],
};
