import assert from 'node:assert/strict';
import { bytesCodec, jsonCodec, type Codec, type Range } from '@statekeep/core';
import { assertRejects } from '../harness/assertions';
import type { Topic } from '../harness/check';
import { bytes } from '../harness/sample-keys';
import { collect, ID, OTHER_ID, streamOf } from '../harness/steps';

class Point {
  constructor(
    readonly x: number,
    readonly y: number,
  ) {}
}

/** Points sort by `y` first, which no built-in encoding of them would do. */
const pointCodec: Codec<Point> = {
  name: 'point',
  encode: ({ x, y }) => bytes(y, x),
  decode: ([y = NaN, x = NaN]) => new Point(x, y),
};
const POINTS = { keyCodec: pointCodec, valueCodec: pointCodec };

export const codecs: Topic = {
  name: 'codecs',
  checks: [
    {
      name: 'codecs apply to reads, changes, sweeps and restore',
      config: { stateExpirySecs: 1 },
      async run(trial) {
        const [key, value] = [new Point(1, 2), new Point(3, 4)];
        await trial.provider.transact(ID, (store) => store.put(key, value), POINTS);
        const provider = await trial.reopen();
        const reader = await provider.getReadStore(ID, 1, POINTS);
        assert.deepEqual(await reader.get(new Point(1, 2)), value);
        assert.deepEqual(await collect(provider.changes(ID, 1, 1, POINTS)), [{ version: 1, key, value }]);
        await provider.restore(OTHER_ID, 1, streamOf([{ key, value }]), POINTS);
        const store = await provider.getStore(OTHER_ID, 1, POINTS);
        assert.deepEqual(await collect(store.iterator()), [[key, value]]);
        trial.at(2000);
        const swept: Point[] = [];
        await store.commit({ onExpire: (...entry) => swept.push(...entry) });
        assert.deepEqual(swept, [key, value]);
      },
    },
    {
      name: 'with a key codec, order and ranges apply to the encoded bytes',
      async run({ provider }) {
        const points = [new Point(9, 0), new Point(0, 1), new Point(5, 1), new Point(0, 255)];
        const options = { keyCodec: pointCodec };
        await provider.transact(
          ID,
          (store) => store.putMany(points.map((key, i) => [key, i] as const).reverse()),
          options,
        );
        const store = await provider.getReadStore<Point, number>(ID, 1, options);
        const places = async (range: Range<Point>) => {
          const found = (await collect(store.iterator(range))).map(([, place]) => place);
          return provider.capabilities.ordered ? found : found.sort();
        };
        assert.deepEqual(await places({}), [0, 1, 2, 3]);
        assert.deepEqual(await places({ gte: new Point(1, 1) }), [2, 3]);
        assert.deepEqual(await places({ lt: new Point(5, 1) }), [0, 1]);
        assert.deepEqual(await places({ prefix: bytes(1) }), [1, 2]);
      },
    },
    {
      name: 'an empty encoding is a key and a value like any other',
      async run(trial) {
        const options = { keyCodec: bytesCodec, valueCodec: bytesCodec };
        await trial.provider.transact(ID, (store) => store.put(bytes(), bytes()), options);
        const store = await (await trial.reopen()).getReadStore(ID, 1, options);
        assert.deepEqual(await store.get(bytes()), bytes());
        assert.deepEqual(await collect(store.iterator()), [[bytes(), bytes()]]);
      },
    },
    {
      name: "a store records its codecs' names, and refuses to open with others",
      async run(trial) {
        const options = { keyCodec: jsonCodec, valueCodec: pointCodec };
        await trial.provider.transact(ID, (store) => store.put({ a: 1 }, new Point(1, 2)), options);
        const provider = await trial.reopen();
        const { keyCodec, valueCodec } = await provider.describe(ID);
        assert.deepEqual([keyCodec, valueCodec], ['json', 'point']);
        for (const other of [{}, { keyCodec: jsonCodec }, { keyCodec: jsonCodec, valueCodec: jsonCodec }]) {
          await assertRejects(provider.getReadStore(ID, 1, other), 'INVALID_ARGUMENT', 'Reading with other codecs');
          await assertRejects(provider.getStore(ID, 1, other), 'INVALID_ARGUMENT', 'Writing with other codecs');
          await assertRejects(collect(provider.changes(ID, 1, 1, other)), 'INVALID_ARGUMENT');
        }
        assert.deepEqual(await (await provider.getStore(ID, 1, options)).get({ a: 1 }), new Point(1, 2));
      },
    },
  ],
};
