import fc from 'fast-check';
import { ExpiryPolicy } from '../src/expiry/policy';
import { WriteSet } from '../src/store/write-set';
import { collect, FakeBackend, numbered } from './fake-backend';

const ID = {};
const SIZE = 2000;
const STRICT = { stateExpirySecs: 10, strictExpire: true };

/** It has no key order as far as core knows, and so pages through the whole table. */
class UnorderedBackend extends FakeBackend {
  constructor() {
    super({ ordered: false });
  }

  async scan(table, { cursor = '\0', limit }) {
    const page = await super.scan(table, { gte: cursor, lt: '\xff', reverse: false, limit });
    return { ...page, cursor: `${page.rows.at(-1)?.[0]}\0` };
  }
}

async function filled(entries, config = {}, backend = new FakeBackend()) {
  const provider = backend.provider(config);
  await provider.transact(ID, (store) => store.putMany(entries), { now: 0 });
  return { backend, provider };
}

const keysIn = async (store, range) => (await collect(store.iterator(range))).map(([key]) => key);

/** Takes the last key of each read away, until a read comes back short. */
async function drain(store, range) {
  const taken = [];
  for (let keys; (keys = await keysIn(store, range)).length === range.limit;) {
    taken.push(keys.at(-1));
    await store.remove(keys.at(-1));
  }
  return taken;
}

afterEach(() => jest.restoreAllMocks());

describe('short range reads in one transaction are linear', () => {
  test.each([
    ['from the front', { limit: 1 }, SIZE, 3],
    ['from the back', { limit: 1, reverse: true }, SIZE, 3],
    ['behind a key that stays', { limit: 2 }, SIZE - 1, 80],
    ['before a key that stays', { limit: 2, reverse: true }, SIZE - 1, 80],
  ])('when keys are taken %s', async (_, range, count, rowsEach) => {
    const { backend, provider } = await filled(numbered(SIZE, 'v'));
    const store = await provider.getStore(ID);
    const work = await backend.measure(async () => expect(new Set(await drain(store, range)).size).toBe(count));
    expect(work.rowsRead).toBeLessThan(rowsEach * SIZE);
    await store.commit();
    expect((await provider.describe(ID)).numKeys).toBe(SIZE - count);
  });

  test('when many prefixes take turns', async () => {
    const { backend, provider } = await filled(numbered(SIZE).map(([i]) => [[i % 20, i], 'v']));
    const store = await provider.getStore(ID);
    const work = await backend.measure(async () => {
      for (let i = 0; i < SIZE; i++) {
        expect(await keysIn(store, { prefix: [i % 20], limit: 1 })).toEqual([[i % 20, i]]);
        await store.remove([i % 20, i]);
      }
    });
    expect(work.rowsRead).toBeLessThan(3 * SIZE);
  });

  test('on a backend with no key order', async () => {
    const { backend, provider } = await filled(numbered(SIZE, 'v'), {}, new UnorderedBackend());
    const store = await provider.getStore(ID);
    const judged = jest.spyOn(ExpiryPolicy.prototype, 'hides');
    const work = await backend.measure(async () => expect(await drain(store, { limit: 1 })).toHaveLength(SIZE));
    expect(work.rowsRead).toBe(SIZE);
    expect(judged.mock.calls.length).toBeLessThan(3 * SIZE);
  });

  test.each([false, true])('among its own puts and removals, with reverse %s', async (reverse) => {
    const store = await new FakeBackend().provider().getStore(ID);
    await store.putMany(numbered(SIZE, 'v'));
    // Each step of a read through the sorted changes is a call of an iterator that the tree has made.
    const tree = (await import('sorted-btree')).default.prototype;
    const method = reverse ? 'entriesReversed' : 'entries';
    const original = tree[method];
    let steps = 0;
    jest.spyOn(tree, method).mockImplementation(function* (...args) {
      for (const entry of original.apply(this, args)) yield (steps++, entry);
    });
    const filed = jest.spyOn(tree, 'set');
    expect(await drain(store, { limit: 1, reverse })).toHaveLength(SIZE);
    expect(steps).toBe(SIZE);
    expect(filed.mock.calls.length).toBeLessThan(3 * SIZE);
  });

  test('over rows that it has overwritten', async () => {
    const { backend, provider } = await filled(numbered(SIZE, 'v'));
    const store = await provider.getStore(ID);
    await store.putMany(numbered(SIZE, 'w'));
    const work = await backend.measure(async () => {
      for (let i = 0; i < SIZE; i++) expect(await collect(store.iterator({ gte: i, limit: 1 }))).toEqual([[i, 'w']]);
    });
    expect(work.rowsRead).toBe(SIZE);
  });

  test('over rows and puts that have expired', async () => {
    const { provider } = await filled(numbered(SIZE, 'v'), STRICT);
    const store = await provider.getStore(ID, undefined, { now: 20_000 });
    await store.putMany(numbered(SIZE, 'v', SIZE), { touchedAt: 0 });
    await store.putMany(numbered(100, 'v', 2 * SIZE));
    const judged = jest.spyOn(ExpiryPolicy.prototype, 'hides');
    expect(await drain(store, { limit: 1 })).toHaveLength(100);
    expect(judged.mock.calls.length).toBeLessThan(3 * SIZE);
  });
});

test.each([false, true])("a queue's reads start past what earlier commits took, with reverse %s", async (reverse) => {
  const sign = reverse ? -1 : 1;
  const { backend, provider } = await filled(numbered(5).map(([i]) => [sign * i, 'v']));
  const tombstones = [];
  backend.aroundWrite = async (apply, { rows }) => {
    tombstones.push(...rows.entries.filter(([, value]) => value === undefined).map(([key]) => key));
    return apply();
  };
  const scan = jest.spyOn(backend, 'scan');
  let passed = 0;
  for (let i = 0; i < 200; i++) {
    await provider.transact(ID, async (store) => {
      scan.mockClear();
      expect(await keysIn(store, { limit: 1, reverse })).toEqual([sign * i + 0]);
      for (const [, { gte, lt }] of scan.mock.calls)
        passed += tombstones.filter((key) => key >= gte && key < lt).length;
      await store.remove(sign * i);
      await store.put(sign * (i + 5), 'v');
    });
  }
  expect(passed).toBeLessThan(200);
});

test('what a store remembers of its range reads is bounded', async () => {
  const { provider } = await filled(numbered(1, 'v'), { cacheBytes: 0 });
  await provider.transact(ID, async (store) => {
    for (let i = 0; i < SIZE; i++) await keysIn(store, { prefix: [i] });
  });
  const { memoryUsedBytes } = await (await provider.getStore(ID)).metrics();
  expect(memoryUsedBytes).toBeGreaterThan(0);
  expect(memoryUsedBytes).toBeLessThanOrEqual(64 * 1024);
});

describe.each([
  ['an ordered', () => new FakeBackend()],
  ['an unordered', () => new UnorderedBackend()],
])('on %s backend', (_, newBackend) => {
  const key = fc.nat(59);
  const range = fc.record(
    {
      gte: fc.constantFrom(5, 30),
      lt: fc.constantFrom(35, 50),
      reverse: fc.boolean(),
      limit: fc.integer({ min: 1, max: 4 }),
    },
    { requiredKeys: [] },
  );
  const step = fc.oneof(
    {
      weight: 2,
      arbitrary: fc.record({ put: key, count: fc.constantFrom(1, 1, 20), age: fc.constantFrom(0, 0, 8000) }),
    },
    { weight: 2, arbitrary: fc.record({ remove: key, count: fc.constantFrom(1, 12, 30) }) },
    { weight: 5, arbitrary: fc.record({ read: range, later: fc.boolean() }) },
    { weight: 1, arbitrary: fc.record({ get: key }) },
    { weight: 1, arbitrary: fc.record({ now: fc.constantFrom(0, 3000, 11_000) }) },
    { weight: 2, arbitrary: fc.record({ end: fc.constantFrom('commit', 'commit', 'abort') }) },
  );

  test('range reads agree with a model through writes, commits, aborts and a clock that goes both ways', () =>
    fc.assert(
      fc.asyncProperty(fc.array(step, { minLength: 40, maxLength: 80 }), async (steps) => {
        let now = 0;
        const { backend, provider } = await filled(numbered(60, -1), { ...STRICT, clock: () => now }, newBackend());
        let committed = new Map(numbered(60, { value: -1, at: 0 }));
        let model = new Map(committed);
        let store = await provider.getStore(ID);
        const unread = [];
        const isLive = ({ at }) => at > now - 10_000;

        function begin({ gte = 0, lt = 100, reverse = false, limit = 100 }) {
          const { ordered } = backend.traits;
          const items = store.iterator({ gte, lt, limit, reverse: reverse && ordered });
          const all = [...model]
            .filter(([key, entry]) => key >= gte && key < lt && isLive(entry))
            .map(([key, { value }]) => [key, value])
            .sort(([a], [b]) => (reverse ? b - a : a - b));
          return async () => {
            const rows = await collect(items);
            const anyOrder = all.filter(([key]) => rows.some((row) => row[0] === key));
            if (ordered) expect(rows).toEqual(all.slice(0, limit));
            else expect([new Map(rows), rows.length]).toEqual([new Map(anyOrder), Math.min(limit, all.length)]);
            expect(new Map(rows).size).toBe(rows.length);
          };
        }

        for (const [value, step] of [...steps, { end: 'abort' }].entries()) {
          const keys = numbered(step.count ?? 0, 0, step.put ?? step.remove).map(([key]) => key);
          if ('put' in step) {
            for (const key of keys) await store.put(key, value, { touchedAt: now - step.age });
            for (const key of keys) model.set(key, { value, at: now - step.age });
          } else if ('remove' in step) {
            await store.removeMany(keys);
            for (const key of keys) model.delete(key);
          } else if ('get' in step) {
            const entry = model.get(step.get);
            if ((await store.get(step.get)) !== undefined)
              model.set(step.get, { ...entry, at: Math.max(now, entry.at) });
          } else if ('now' in step) now = step.now;
          else if (step.later) unread.push(begin(step.read));
          else if ('read' in step) await begin(step.read)();
          else {
            for (const check of unread.splice(0)) await check();
            if (step.end === 'abort') await store.abort();
            else {
              await store.commit({ onExpire: (key) => model.delete(key) });
              committed = model;
            }
            model = new Map(committed);
            store = await provider.getStore(ID);
          }
        }
      }),
      { seed: 13, numRuns: 150 },
    ));
});

describe('a transaction with as many keys as it can hold', () => {
  beforeEach(() => jest.replaceProperty(WriteSet, 'maxKeys', 100));
  const refused = { code: 'LIMIT_EXCEEDED', message: expect.stringContaining('100 keys') };

  test('refuses a new key, takes a known one, and commits', async () => {
    const provider = new FakeBackend().provider();
    const store = await provider.getStore(ID);
    await store.putMany(numbered(100, 'v'));
    for (const call of ['put', 'get', 'remove']) await expect(store[call](100, 'v')).rejects.toMatchObject(refused);
    await store.put(7, 'w');
    await store.commit();
    expect((await provider.describe(ID)).numKeys).toBe(100);
  });

  test('counts neither the keys of a refused call nor those that were only read', async () => {
    const provider = new FakeBackend().provider();
    const store = await provider.getStore(ID);
    await expect(store.putMany(numbered(101, 'v', 1000))).rejects.toMatchObject(refused);
    await store.putMany(numbered(50, 'v'));
    for (let key = 500; key < 800; key++) await store.get(key);
    for (let key = 50; key < 100; key++) await store.put(key, 'v');
    await store.commit();
    expect((await provider.describe(ID)).numKeys).toBe(100);
  });
});
