import assert from 'node:assert/strict';
import { assertLatest, assertRejects, tolerating } from '../harness/assertions';
import type { Topic } from '../harness/check';
import { begin, commit, ID, OTHER_ID } from '../harness/steps';

export const transact: Topic = {
  name: 'one writable store at a time',
  checks: [
    {
      name: 'a second writable store on an id is STORE_BUSY, and harms neither the first nor other ids',
      async run({ provider }) {
        const first = await begin(provider, { a: 1 });
        await assertRejects(provider.getStore(ID), 'STORE_BUSY');
        await assertRejects(provider.getStore({ ...ID }, 0, { rewind: true }), 'STORE_BUSY');
        await commit(provider, { b: 1 }, { id: OTHER_ID });
        await first.commit();
        await assertLatest(provider, 1, { a: 1, b: undefined });
      },
    },
    {
      name: 'of two writable stores asked for at once, one opens',
      async run({ provider }) {
        const stores = await Promise.all([1, 2].map(() => tolerating(provider.getStore(ID), 'STORE_BUSY')));
        assert.equal(stores.filter((store) => store !== undefined).length, 1);
      },
    },
    {
      name: 'transact commits when its work returns, and gives the result',
      async run({ provider }) {
        const result = await provider.transact(ID, (store) => store.put('a', 1).then(() => 'done'));
        assert.equal(result, 'done');
        assert.equal(await provider.transact(ID, (store) => store.version), 1);
        await assertLatest(provider, 2, { a: 1 });
      },
    },
    {
      name: 'transact aborts when its work throws, and rejects with that error',
      async run({ provider }) {
        const failure = new Error('The work failed.');
        const failing = provider.transact(ID, async (store) => {
          await store.put('a', 1);
          throw failure;
        });
        const queued = provider.transact(ID, (store) => store.put('b', 1));
        await Promise.all([assert.rejects(failing, (error) => error === failure), queued]);
        await assertLatest(provider, 1, { a: undefined, b: 1 });
      },
    },
    {
      name: 'transact leaves alone a store that its work has closed',
      async run({ provider }) {
        await provider.transact(ID, (store) => store.put('a', 1).then(() => store.commit({ metadata: 'own' })));
        await provider.transact(ID, (store) => store.put('a', 2).then(() => store.abort()));
        await assertLatest(provider, 1, { a: 1 });
        assert.equal((await provider.describe(ID)).metadata, 'own');
      },
    },
    {
      name: 'concurrent transact calls queue, and lose no update',
      async run({ provider }) {
        const append = (letter: string) =>
          provider.transact<string, string>(ID, async (store) =>
            store.put('a', ((await store.get('a')) ?? '') + letter),
          );
        await Promise.all(['a', 'b', 'c', 'd', 'e'].map(append));
        await assertLatest(provider, 5, { a: 'abcde' });
      },
    },
  ],
};
