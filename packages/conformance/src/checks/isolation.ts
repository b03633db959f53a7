import assert from 'node:assert/strict';
import { assertEntries, assertHolds, assertLatest, assertRejects } from '../harness/assertions';
import type { Topic } from '../harness/check';
import { begin, collect, commit, ID, numbered, numberedKey, startCollecting, write } from '../harness/steps';

/** More than a page, for any backend that pages sensibly. */
const MANY = 2500;

export const isolation: Topic = {
  name: 'isolation',
  checks: [
    {
      name: 'a store reads its own writes',
      async run({ provider }) {
        await commit(provider, { kept: 1, changed: 1, removed: 1, back: 1 });
        const store = await provider.getStore(ID);
        await store.put('changed', 2);
        await store.remove('removed');
        await store.removeMany(new Set(['back', 'absent']));
        await store.putMany(new Map(Object.entries({ added: 1, back: 2, brief: 2 })));
        await store.putMany([2, 3].map((value) => ['added', value]));
        await store.remove('brief');
        const expected = { kept: 1, changed: 2, removed: undefined, back: 2, added: 3, brief: undefined };
        for (const [key, value] of Object.entries(expected)) assert.equal(await store.get(key), value, key);
        await assertHolds(store, expected);
        await store.commit();
        await assertLatest(provider, 2, expected);
      },
    },
    {
      name: 'getMany answers in the order asked, with repeated and absent keys',
      async run({ provider }) {
        await commit(provider, { a: 1, b: 2, c: 3 });
        await provider.release(ID);
        for (const store of [await provider.getReadStore(ID), await provider.getStore(ID)]) {
          const keys = ['c', 'absent', 'a', 'c', 'b'];
          assert.deepEqual(await store.getMany(keys), [3, undefined, 1, 3, 2]);
          assert.deepEqual(await Promise.all(keys.map((key) => store.get(key))), [3, undefined, 1, 3, 2]);
          assert.deepEqual(await store.getMany([]), []);
        }
      },
    },
    {
      name: 'a read still under way does not undo a later write',
      config: { stateExpirySecs: 60 },
      async run(trial) {
        await commit(trial.provider, { a: 1, b: 1 });
        const store = await (await trial.reopen()).getStore(ID);
        trial.at(40_000);
        await Promise.all([store.get('a'), store.put('a', 2), store.getMany(['b']), store.remove('b')]);
        await store.commit();
        await assertLatest(trial.provider, 2, { a: 2, b: undefined });
      },
    },
    {
      name: 'nobody else sees writes before their commit',
      async run(trial) {
        await commit(trial.provider, { a: 1, b: 1 });
        await begin(trial.provider, { a: 2, b: undefined, c: 2 });
        for (const provider of [trial.provider, await trial.observer()])
          await assertLatest(provider, 1, { a: 1, b: 1, c: undefined });
      },
    },
    {
      name: 'an abort leaves no trace',
      async run(trial) {
        await commit(trial.provider, { a: 1, b: 1 });
        const store = await begin(trial.provider, { a: 2, b: undefined, c: 2 });
        await store.abort();
        assert.equal(store.hasCommitted, false);
        const next = await trial.provider.getStore(ID);
        await assertHolds(next, { a: 1, b: 1, c: undefined });
        await next.commit();
        await assertLatest(await trial.reopen(), 2, { a: 1, b: 1, c: undefined });
      },
    },
    {
      name: 'a commit that fails writes nothing, and closes the store',
      async run({ provider }) {
        await commit(provider, { a: 1 });
        const store = await begin(provider, { a: 2, b: 2 });
        await assertRejects(store.commit({ metadata: () => 'not data' }), 'INVALID_ARGUMENT');
        assert.equal(store.hasCommitted, false);
        await assertRejects(store.commit(), 'STORE_CLOSED');
        await commit(provider);
        await assertLatest(provider, 2, { a: 1, b: undefined });
      },
    },
    {
      name: 'an iteration shows the store as it was when it began, whatever is written during it',
      async run({ provider }) {
        await commit(provider, numbered(0, MANY, 'old'));
        const pending = { [numberedKey(MANY - 1)]: 'pending', z: 'pending' };
        const store = await begin(provider, pending);
        const finish = await startCollecting(store.iterator());
        const later = { ...numbered(0, MANY / 2, 'new'), ...numbered(MANY / 2, MANY, undefined), y: 'new', z: 'new' };
        await write(store, later);
        assertEntries(await finish(), { ...numbered(0, MANY, 'old'), ...pending }, 'The iteration');
        assertEntries(await collect(store.iterator()), later, 'The next iteration');
      },
    },
    {
      name: 'an open reader keeps its version while a writer goes on, even in mid-iteration',
      async run(trial) {
        const first = numbered(0, MANY, 1);
        await commit(trial.provider, first);
        const reader = await (await trial.observer()).getReadStore(ID);
        const finish = await startCollecting(reader.iterator());
        await commit(trial.provider, { ...numbered(0, MANY / 2, 2), added: 2 });
        await commit(trial.provider, numbered(MANY / 2, MANY, undefined));
        await trial.provider.doMaintenance();
        assertEntries(await finish(), first, 'The iteration');
        await assertHolds(reader, { ...first, added: undefined });
      },
    },
  ],
};
