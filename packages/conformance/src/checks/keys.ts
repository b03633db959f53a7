import assert from 'node:assert/strict';
import type { Key } from '@statekeep/core';
import { assertNumKeys, assertRejects, show } from '../harness/assertions';
import type { Topic } from '../harness/check';
import { SORTED_KEYS } from '../harness/sample-keys';
import { collect, ID } from '../harness/steps';

/** Each key with its place in the order, shuffled so that the order of writing cannot pass for the order of keys. */
const SHUFFLED = SORTED_KEYS.map((key, place): [Key, number] => [key, place]).sort(
  (a, b) => (a[1] % 7) - (b[1] % 7) || b[1] - a[1],
);
const IN_ORDER = SORTED_KEYS.map((key, place) => [key, place]);

export const keys: Topic = {
  name: 'keys',
  checks: [
    {
      name: 'distinct keys never collide, and come back as the type that went in',
      async run(trial) {
        await trial.provider.transact(ID, (store) => store.putMany(SHUFFLED));
        const store = await (await trial.reopen()).getReadStore<Key, number>(ID);
        assert.deepEqual(await store.getMany(SORTED_KEYS), [...SORTED_KEYS.keys()]);
        const entries = await collect(store.iterator());
        assert.deepEqual(
          entries.sort((a, b) => a[1] - b[1]),
          IN_ORDER,
        );
        await assertNumKeys(store, SORTED_KEYS.length);
      },
    },
    {
      name: 'keys sort by type and then naturally, committed or not',
      needs: 'ordered',
      async run({ provider }) {
        await provider.transact(ID, (store) => store.putMany(SHUFFLED.filter(([, place]) => place % 3 > 0)));
        await provider.transact(ID, async (store) => {
          await store.putMany(SHUFFLED.filter(([, place]) => place % 3 === 0));
          assert.deepEqual(await collect(store.iterator()), IN_ORDER);
        });
        const store = await provider.getReadStore(ID);
        assert.deepEqual(await collect(store.iterator()), IN_ORDER);
        assert.deepEqual(await collect(store.iterator({ reverse: true })), IN_ORDER.toReversed());
      },
    },
    {
      name: '-0 is 0, and a Buffer is its Uint8Array',
      async run({ provider }) {
        const given = [-0, Buffer.from([9, 1, 2]).subarray(1), [-0, Buffer.from([3])]];
        const same = [0, Uint8Array.of(1, 2), [0, Uint8Array.of(3)]];
        await provider.transact(ID, (store) => store.putMany(given.map((key, i) => [key, i])));
        const store = await provider.getReadStore<Key, number>(ID);
        assert.deepEqual(await store.getMany([...given, ...same]), [0, 1, 2, 0, 1, 2]);
        const entries = (await collect(store.iterator())).sort((a, b) => a[1] - b[1]);
        assert.deepEqual(
          entries.map(([key]) => key),
          same,
        );
      },
    },
    {
      name: 'a key is captured as it is at the call',
      async run({ provider }) {
        const [bytes, list] = [Uint8Array.of(1), ['a']];
        await provider.transact(ID, async (store) => {
          const puts = [store.put(bytes, 'bytes'), store.put(list, 'list')];
          bytes[0] = 2;
          list.push('b');
          await Promise.all(puts);
        });
        const store = await provider.getReadStore(ID);
        assert.deepEqual(await store.getMany([Uint8Array.of(1), ['a']]), ['bytes', 'list']);
        assert.deepEqual(await store.getMany([bytes, list]), [undefined, undefined]);
      },
    },
    {
      name: 'NaN, an invalid date and whatever else is no key are INVALID_ARGUMENT',
      async run({ provider }) {
        const store = await provider.getStore<unknown>(ID);
        for (const key of [NaN, new Date(NaN), [1, [NaN]], undefined, [undefined], { a: 1 }, new Map(), Symbol('a')]) {
          await assertRejects(store.put(key, 1), 'INVALID_ARGUMENT', `put of ${show(key)}`);
          await assertRejects(store.get(key), 'INVALID_ARGUMENT', `get of ${show(key)}`);
          await assertRejects(store.getMany([key]), 'INVALID_ARGUMENT', `getMany of ${show(key)}`);
          await assertRejects(store.remove(key), 'INVALID_ARGUMENT', `remove of ${show(key)}`);
        }
        assert.deepEqual(await collect(store.iterator()), []);
      },
    },
  ],
};
