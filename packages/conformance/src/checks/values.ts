import assert from 'node:assert/strict';
import { assertHolds, assertLatest, assertRejects, show, tolerating } from '../harness/assertions';
import type { Topic } from '../harness/check';
import { bytes, SORTED_KEYS } from '../harness/sample-keys';
import { begin, collect, commit, ID, numberedKey, type PlainState } from '../harness/steps';

const VALUES: readonly unknown[] = [
  ...SORTED_KEYS,
  ...[NaN, -0, 0.1, 2 ** 31, 2 ** 32, -(2 ** 53), 2n ** 63n, -(2n ** 63n) - 1n, 2n ** 64n],
  ...['\ufeffmark', 'long \ud800 '.repeat(50), Uint8Array.from({ length: 256 }, (_, i) => i)],
  ...[{}, { a: { b: [1, { c: null }] } }, { '': 1, '\ud800': 2 }, { constructor: 1, toJSON: 2 }, { type: 'Buffer' }],
  JSON.parse('{ "__proto__": { "polluted": true } }'),
  ...[new Map(), new Set(), new Set([1, '1', 1n]), { list: [new Date(1), bytes(1), -0, new Set([new Map()])] }],
  new Map<unknown, unknown>([
    [1, 'number'],
    ['1', 'string'],
    ['__proto__', [1, 2]],
    [{ a: 1 }, new Map([[null, null]])],
  ]),
];

/** Values outside the contract's list. A provider need not take them, but must not change them. */
function oddValues(): unknown[] {
  const cycle: unknown[] = [];
  cycle.push(cycle);
  return [
    ...[
      () => 1,
      { run: () => 1 },
      Symbol('a'),
      { [Symbol('a')]: 1 },
      { a: undefined },
      [undefined],
      new Array(2),
      cycle,
    ],
    ...[/a/g, new Error('a'), Float64Array.of(1), new ArrayBuffer(1), new Map([[1, undefined]]), new WeakMap()],
  ];
}

const keyed = (values: readonly unknown[]): PlainState =>
  Object.fromEntries(values.map((one, i) => [numberedKey(i), one]));

export const values: Topic = {
  name: 'values',
  checks: [
    {
      name: 'every kind of value comes back exactly, before its commit, after it and from an older version',
      async run(trial) {
        const store = await begin(trial.provider, keyed(VALUES));
        await assertHolds(store, keyed(VALUES));
        await store.commit();
        const provider = await trial.reopen();
        await assertLatest(provider, 1, keyed(VALUES));
        await commit(provider, keyed(VALUES.toReversed()));
        await assertHolds(await provider.getReadStore(ID, 1), keyed(VALUES));
        assert.ok(!('polluted' in {}), 'A stored __proto__ changed Object.prototype.');
      },
    },
    {
      name: 'objects, maps and sets keep their order',
      async run({ provider }) {
        const fields = Object.entries({ z: 1, a: 2, m: 3 });
        await commit(provider, { object: Object.fromEntries(fields), map: new Map(fields), set: new Set(fields) });
        const [object, map, set] = await (await provider.getReadStore(ID)).getMany(['object', 'map', 'set']);
        const found = [Object.entries(object as object), [...(map as Map<string, number>)], [...(set as Set<unknown>)]];
        assert.deepEqual(found, [fields, fields, fields]);
      },
    },
    {
      name: 'a class instance comes back as its plain data',
      async run({ provider }) {
        class Tally {
          constructor(readonly parts: unknown[]) {}
          size(): number {
            return this.parts.length;
          }
        }
        await commit(provider, { a: new Tally([new Tally([])]) });
        await assertLatest(provider, 1, { a: { parts: [{ parts: [] }] } });
      },
    },
    {
      name: 'undefined is INVALID_ARGUMENT, and any other value is that or comes back exactly',
      async run({ provider }) {
        const store = await begin(provider, { a: 1 });
        await assertRejects(store.put('a', undefined), 'INVALID_ARGUMENT', 'put of undefined');
        for (const value of oddValues()) {
          const taken = await tolerating(
            store.put('b', value).then(() => true),
            'INVALID_ARGUMENT',
          );
          if (taken) assert.deepEqual(await store.get('b'), value, `${show(value)} was taken, and then changed.`);
          await store.remove('b');
        }
        await assertHolds(store, { a: 1 });
      },
    },
    {
      name: 'put captures the value as it is, and what a read returns is a copy',
      async run({ provider }) {
        const fresh = () => ({ list: [1], bytes: bytes(1) });
        type Value = ReturnType<typeof fresh>;
        const spoil = (value: Value | undefined) => {
          value?.list.push(2);
          value?.bytes.fill(2);
        };
        const writer = await provider.getStore<string, Value>(ID);
        const [a, b] = [fresh(), fresh()];
        const puts = [writer.put('a', a), writer.putMany([['b', b]])];
        [a, b].forEach(spoil);
        await Promise.all(puts);
        spoil(await writer.get('a'));
        await writer.commit();
        for (const store of [
          await provider.getReadStore<string, Value>(ID),
          await provider.getStore<string, Value>(ID),
        ]) {
          spoil(await store.get('a'));
          (await store.getMany(['a', 'b'])).forEach(spoil);
          for (const [, value] of await collect(store.iterator())) spoil(value);
          assert.deepEqual(await store.getMany(['a', 'b']), [fresh(), fresh()]);
        }
      },
    },
    {
      name: 'putMany and removeMany take all that they are given or none of it',
      async run({ provider }) {
        const store = await begin(provider, { a: 1 });
        await assertRejects(store.putMany(Object.entries({ a: 2, b: 2, c: undefined })), 'INVALID_ARGUMENT');
        await assertRejects(store.removeMany(['a', NaN]), 'INVALID_ARGUMENT');
        await store.commit();
        await assertLatest(provider, 1, { a: 1, b: undefined });
      },
    },
  ],
};
