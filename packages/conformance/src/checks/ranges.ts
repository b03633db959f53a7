import assert from 'node:assert/strict';
import type { Key, Range, ReadStateStore, StateStoreProvider } from '@statekeep/core';
import { assertRejects, show } from '../harness/assertions';
import type { Topic } from '../harness/check';
import { bytes, SORTED_KEYS } from '../harness/sample-keys';
import { begin, collect, commit, ID, numbered, numberedKey } from '../harness/steps';

type Case = readonly [range: Range, keys: readonly Key[]];

/** Checks the keys in each range, in both directions if there is an order. */
async function assertRanges(store: ReadStateStore, ordered: boolean, cases: readonly Case[]): Promise<void> {
  const keysIn = async (range: Range) => (await collect(store.iterator(range))).map(([key]) => show(key));
  for (const [range, keys] of cases) {
    const [found, expected] = [await keysIn(range), keys.map(show)];
    const wrong = (actual: string[]) => `The range ${show(range)} gives ${show(actual)}, not ${show(expected)}.`;
    assert.deepEqual(ordered ? found : found.sort(), ordered ? expected : expected.sort(), wrong(found));
    if (!ordered) continue;
    const backwards = (await keysIn({ ...range, reverse: true })).reverse();
    assert.deepEqual(backwards, expected, `In reverse: ${wrong(backwards)}`);
  }
}

/** A range may be served from pending writes, from the latest version or from history. */
async function assertRangesEverywhere(provider: StateStoreProvider, cases: readonly Case[]): Promise<void> {
  const { ordered } = provider.capabilities;
  await provider.transact(ID, async (store) => {
    await store.putMany(SORTED_KEYS.map((key) => [key, 1]));
    await assertRanges(store, ordered, cases);
  });
  await assertRanges(await provider.getReadStore(ID), ordered, cases);
  await provider.transact(ID, async (store) => {
    await store.removeMany(SORTED_KEYS.filter((_, place) => place % 2 === 0));
    await store.putMany([1.5, 'aa', ['a', 2]].map((key) => [key, 2]));
  });
  await assertRanges(await provider.getReadStore(ID, 1), ordered, cases);
}

export const ranges: Topic = {
  name: 'ranges',
  checks: [
    {
      name: 'gte includes and lt excludes, within a type and across types',
      run: ({ provider }) =>
        assertRangesEverywhere(provider, [
          [{ gte: 1, lt: 10 }, [1, 2]],
          [{ gte: 1.5, lt: 11 }, [2, 10]],
          [{ gte: null, lt: -Number.MAX_VALUE }, [null, false, true, -Infinity]],
          [{ lt: false }, [null]],
          [{ lt: null }, []],
          [{ gte: 2n ** 70n, lt: new Date(0) }, [2n ** 70n, new Date(-8.64e15), new Date(-1)]],
          [{ gte: '\uffff', lt: bytes(0) }, ['\uffff', '\u{10000}', '\u{10ffff}', bytes()]],
          [{ gte: [[1], 2] }, [[[1], 2], [[1, 2]], [[[]]]]],
          [{ gte: 'a', lt: 'a' }, []],
          [{ gte: 'b', lt: 'a' }, []],
        ]),
    },
    {
      name: 'prefix matches the start of a string or of bytes, or whole leading elements, and intersects with bounds',
      run: ({ provider }) =>
        assertRangesEverywhere(provider, [
          [{ prefix: 'a' }, ['a', 'a\0', 'a\0b', 'a\x01', 'a,b', 'ab']],
          [{ prefix: 'a\0' }, ['a\0', 'a\0b']],
          [{ prefix: '\u{10ffff}' }, ['\u{10ffff}']],
          [{ prefix: '' }, SORTED_KEYS.filter((key) => typeof key === 'string')],
          [{ prefix: bytes(0) }, [bytes(0), bytes(0, 0), bytes(0, 255)]],
          [{ prefix: bytes(255) }, [bytes(255), bytes(255, 0), bytes(255, 255)]],
          [{ prefix: ['a'] }, [['a'], ['a', null], ['a', 1], ['a', 1, 2], ['a', 'b'], ['a', 'bc'], ['a', ['b']]]],
          [{ prefix: ['a', 'b'] }, [['a', 'b']]],
          [{ prefix: [bytes(0)] }, [[bytes(0)], [bytes(0), 1]]],
          [{ prefix: [[1]] }, [[[1]], [[1], 2]]],
          [{ prefix: [] }, SORTED_KEYS.filter((key) => Array.isArray(key))],
          [{ prefix: 'a', gte: 'a\0b', lt: 'ab' }, ['a\0b', 'a\x01', 'a,b']],
          [{ prefix: '1', gte: 0, lt: [] }, ['1', '10']],
          [{ prefix: 'a', gte: 'b' }, []],
        ]),
    },
    {
      name: 'a long range merges pages with pending writes, and limit counts only what is there',
      async run({ provider }) {
        const { ordered } = provider.capabilities;
        await commit(provider, numbered(0, 600, 1));
        const store = await begin(provider, { ...numbered(0, 300, undefined), ...numbered(550, 700, 2) });
        const range = { gte: numberedKey(100), lt: numberedKey(650) };
        const keys = Object.keys(numbered(300, 650, 1));
        await assertRanges(store, ordered, [[range, keys]]);
        for (const limit of [0, 1, 260, 1000]) {
          const found = (await collect(store.entries({ ...range, limit }))).map(({ key }) => key);
          assert.equal(new Set(found).size, Math.min(limit, keys.length), `A limit of ${limit} gives ${found.length}.`);
          if (ordered) assert.deepEqual(found, keys.slice(0, limit));
          else
            assert.ok(
              found.every((key) => keys.includes(key as string)),
              'A key is outside the range.',
            );
        }
      },
    },
    {
      name: 'reverse with a limit gives the last entries, or is INVALID_ARGUMENT without an order',
      async run({ provider }) {
        await commit(provider, { a: 1, b: 2, c: 3, d: 4 });
        const store = await provider.getReadStore(ID);
        const last = async () => collect(store.iterator({ reverse: true, lt: 'd', limit: 2 }));
        if (provider.capabilities.ordered) assert.deepEqual(await last(), Object.entries({ c: 3, b: 2 }));
        else await assertRejects(last(), 'INVALID_ARGUMENT', 'reverse');
      },
    },
  ],
};
