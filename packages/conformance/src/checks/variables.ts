import assert from 'node:assert/strict';
import { jsonCodec, listState, mapState, valueState, type Key } from '@statekeep/core';
import { assertNumKeys, assertRejects } from '../harness/assertions';
import type { Check, Topic } from '../harness/check';
import { SORTED_KEYS } from '../harness/sample-keys';
import { collect, ID } from '../harness/steps';
import { surelyDue } from '../harness/sweeping';

const list = listState();
const map = mapState();
const upTo = (count: number) => Array.from({ length: count }, (_, i) => i);

export const variables: Topic = {
  name: 'value, list and map state',
  checks: [
    {
      name: 'variables are committed and aborted with their store, and older versions keep theirs',
      async run(trial) {
        const value = valueState({ codec: jsonCodec });
        for (const n of [1, 2, 3]) {
          const store = await trial.provider.getStore(ID);
          await value.of(store, 'value').update({ n });
          await list.of(store, 'list').append(n);
          await map.of(store, 'map').put(n, -n);
          await (n === 3 ? store.abort() : store.commit());
        }
        const provider = await trial.reopen();
        for (const version of [1, 2]) {
          const store = await provider.getReadStore(ID, version);
          const items = [1, 2].slice(0, version);
          assert.deepEqual(await value.of(store, 'value').get(), { n: version });
          assert.deepEqual(await collect(list.of(store, 'list').values()), items);
          assert.deepEqual(
            await collect(map.of(store, 'map').entries()),
            items.map((n) => [n, -n]),
          );
        }
      },
    },
    {
      name: 'a map gives its entries in key order, whether or not the backend has one',
      async run({ provider }) {
        const keys: Key[] = [...SORTED_KEYS];
        await provider.transact(ID, async (store) => {
          for (const key of keys.toReversed()) await map.of(store, 'map').put(key, 1);
        });
        const entries = map.of(await provider.getReadStore(ID), 'map');
        const keysIn = async (range = {}) => (await collect(entries.entries(range))).map(([key]) => key);
        assert.deepEqual(await keysIn(), keys);
        assert.deepEqual(await keysIn({ reverse: true, limit: 3 }), keys.toReversed().slice(0, 3));
        assert.deepEqual(await keysIn({ gte: keys[2], lt: keys[9] }), keys.slice(2, 9));
      },
    },
    {
      name: 'large collections are cleared without a trace, and spare their neighbours',
      async run({ provider }) {
        await provider.transact(ID, async (store) => {
          await list.of(store, 'a').append(...upTo(1200));
          await Promise.all(upTo(1200).map((n) => map.of(store, 'ab').put(n, n)));
          await list.of(store, ['a']).append('kept');
        });
        await provider.transact(ID, async (store) => {
          assert.deepEqual([await list.of(store, 'a').size(), await map.of(store, 'ab').size()], [1200, 1200]);
          await Promise.all([list.of(store, 'a').clear(), map.of(store, 'ab').clear()]);
          assert.deepEqual(await collect(list.of(store, ['a']).values()), ['kept']);
          await list.of(store, ['a']).keepLast(0);
        });
        await assertNumKeys(await provider.getReadStore(ID), 0);
      },
    },
    {
      name: 'an item that is refused changes nothing',
      async run({ provider }) {
        const store = await provider.getStore(ID);
        await assertRejects(list.of(store, 'list').append(1, Symbol()), 'INVALID_ARGUMENT');
        await assertRejects(map.of(store, 'map').put(1, Symbol()), 'INVALID_ARGUMENT');
        await store.commit();
        await assertNumKeys(store, 0);
      },
    },
  ],
};

/** Unless a check says otherwise, the store's expiry is ten seconds. */
export function expiringItems(strict: boolean): Check[] {
  return [undefined, 20].map((expirySecs) => ({
    name: `items of lists and maps expire one by one, ${expirySecs ? 'by their own' : "by the store's"} expiry, counted from their write`,
    async run(trial) {
      const length = 1000 * (expirySecs ?? 10);
      const options = expirySecs === undefined ? {} : { expirySecs };
      const [recent, byId] = [listState(options), mapState(options)];
      const ids = upTo(150);
      for (const third of upTo(3)) {
        trial.at(1000 * third);
        await trial.provider.transact(ID, async (store) => {
          const some = ids.filter((id) => id % 3 === third);
          await recent.of(store, 'list').append(...some);
          for (const id of some) await byId.of(store, 'map').put(id, third);
        });
      }
      for (const [time, gone] of [
        [length - 1, 0],
        [length, 1],
        [length + 1999, 2],
      ] as const) {
        trial.at(time);
        const live = ids.filter((id) => id % 3 >= gone);
        await trial.provider.transact(ID, async (store) => {
          const [items, entries] = [recent.of(store, 'list'), byId.of(store, 'map')];
          assert.deepEqual(
            await collect(items.values()),
            live.toSorted((a, b) => (a % 3) - (b % 3)),
          );
          assert.deepEqual(
            await collect(entries.entries()),
            live.map((id) => [id, id % 3]),
          );
          assert.deepEqual([await items.size(), await entries.size()], [live.length, live.length]);
          assert.equal(await entries.get(0), gone === 0 ? 0 : undefined);
        });
      }
      trial.at(surelyDue(strict, 2000, length) + length);
      await trial.provider.transact(ID, () => undefined);
      await assertNumKeys(await trial.provider.getReadStore(ID), 0);
    },
  }));
}
