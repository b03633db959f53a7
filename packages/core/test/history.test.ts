import fc from 'fast-check';
import { collect, FakeBackend } from './fake-backend';

// Values are large here, so that each history has many chunks and the change feed several windows.

const ID = {};
const label = (value) => value?.slice(0, 12);
const labelled = (entries) => entries.map(([key, value]) => [key, label(value)]);

const provider = new FakeBackend().provider({ minBatchesToRetain: 20, cacheBytes: 0 });
const states = [new Map()];
const changes = [];

beforeAll(async () => {
  const write = fc.tuple(fc.noBias(fc.nat(399)), fc.boolean());
  const batches = fc.sample(fc.uniqueArray(write, { minLength: 60, maxLength: 90, selector: ([key]) => key }), {
    seed: 1,
    numRuns: 8,
  });
  const everything = Array.from({ length: 400 }, (_, key) => [key, true]);
  for (const batch of [everything, everything, ...batches]) {
    const [version, state] = [states.length, new Map(states.at(-1))];
    await provider.transact(ID, async (store) => {
      for (const [key, isPut] of batch.toSorted(([a], [b]) => a - b)) {
        const value = isPut ? `${version}:${key}`.padEnd(60_000) : undefined;
        await (isPut ? store.put(key, value) : store.remove(key));
        if (isPut || state.has(key)) changes.push([version, key, label(value)]);
        if (isPut) state.set(key, label(value));
        else state.delete(key);
      }
    });
    states.push(state);
  }
});

test('any range of an older version is exact, in both directions', async () => {
  await fc.assert(
    fc.asyncProperty(
      fc.integer({ min: 1, max: 10 }),
      fc.nat(399),
      fc.nat(60),
      fc.boolean(),
      async (version, gte, width, reverse) => {
        const store = await provider.getReadStore(ID, version);
        const expected = [...states[version]]
          .filter(([key]) => key >= gte && key < gte + width)
          .sort(([a], [b]) => (reverse ? b - a : a - b));
        expect(labelled(await collect(store.iterator({ gte, lt: gte + width, reverse })))).toEqual(expected);
        expect(label(await store.get(gte))).toBe(states[version].get(gte));
      },
    ),
    { seed: 2, numRuns: 40 },
  );
});

test('the change feed is exact', async () => {
  const found = [];
  for await (const { version, key, value } of provider.changes(ID, 1)) found.push([version, key, label(value)]);
  expect(found).toEqual(changes);
});
