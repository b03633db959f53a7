import v8 from 'node:v8';
import { FakeBackend, FakeProvider, FakeServer, PiecemealFakeBackend } from '../../conformance/test/fake-backend';
import { readCoreSettings } from '../src';
import { collect } from './fake-backend';

// Each state here is a few times what any answer may hold. The bytes of every request and answer are counted.

const ID = {};
const MIB = 1024 * 1024;
const LIMITS = { maxKeyBytes: 64 * 1024, maxValueBytes: MIB, maxWriteBytes: 4 * MIB };
const SMALL = Array.from({ length: 100 }, (_, i) => [`a${1000 + i}`, 0]);

class BudgetedBackend extends FakeBackend {
  async get(table, keys, maxBytes) {
    return { values: this.server.tables.get(table, keys, maxBytes), head: await this.head(table.store) };
  }

  pageOf(table, scan) {
    return this.server.tables.page(table, scan);
  }
}

const BACKENDS = {
  budgeted: () => new BudgetedBackend(new FakeServer(), { ...LIMITS, budgeted: true }),
  'not budgeted': () => new FakeBackend(new FakeServer(), LIMITS),
  'neither ordered nor atomic': () => new PiecemealFakeBackend(new FakeServer(), LIMITS),
};

const SHAPES = {
  values: { count: 80, key: (i) => `z${1000 + i}`, value: (i) => `${i}`.padEnd(500_000) },
  keys: { count: 3200, key: (i) => `z${1000 + i}`.padEnd(12_000), value: (i) => i },
};

const sizeOf = (items) => items.flat().reduce((sum, item) => sum + (item?.length ?? 0), 0);
const brief = (item) => (typeof item === 'string' ? `${item.length} ${item.slice(0, 5)}` : item);
const briefly = (entries) => entries.map(([key, value]) => `${brief(key)}: ${brief(value)}`).sort();

/** A store of small keys and then large entries, which are written in ten commits, the highest first. */
async function filled(backendName, shape) {
  const backend = BACKENDS[backendName]();
  const clock = { now: 0 };
  const settings = { stateExpirySecs: 10, strictExpire: true, minBatchesToRetain: 50, clock: () => clock.now };
  const open = () => new FakeProvider(backend, readCoreSettings(settings));
  const large = Array.from({ length: shape.count }, (_, i) => [shape.key(i), shape.value(i)]);
  const provider = open();
  await provider.transact(ID, (store) => store.putMany(SMALL));
  for (let to = large.length; to > 0; to -= large.length / 10)
    await provider.transact(ID, (store) => store.putMany(large.slice(to - large.length / 10, to)));

  const sizes = [];
  for (const method of ['get', 'scan']) {
    const real = backend[method].bind(backend);
    backend[method] = async (table, request, ...rest) => {
      const answer = await real(table, request, ...rest);
      sizes.push(sizeOf(method === 'get' ? request : []), sizeOf(answer.values ?? answer.rows));
      return answer;
    };
  }
  const contents = async (version, range) =>
    briefly(await collect((await provider.getReadStore(ID, version)).iterator(range)));
  return { backend, provider, open, clock, large, all: briefly([...SMALL, ...large]), contents, sizes };
}

afterEach(() => jest.restoreAllMocks());

describe.each([
  ['budgeted', 'values', 5],
  ['budgeted', 'keys', 5],
  ['not budgeted', 'values', 10],
  // Its own pages are an eighth of the table.
  ['neither ordered nor atomic', 'values', 10],
])('a backend that is %s, with large %s', (backendName, shapeName, maxMib) => {
  let state;
  beforeEach(async () => (state = await filled(backendName, SHAPES[shapeName])));
  afterEach(() => expect(state.sizes.reduce((a, b) => Math.max(a, b))).toBeLessThan(maxMib * MIB));

  async function sweepAll(provider, version) {
    state.clock.now = 10_000;
    const rounds = [];
    for (let next = 0; next <= 10_000; version = undefined) {
      const store = await provider.getStore(ID, version, { rewind: true });
      const swept = [];
      await store.commit({ onExpire: (key, value) => swept.push([key, value]) });
      rounds.push(swept);
      next = (await store.metrics()).nextSweepAt ?? Infinity;
    }
    state.clock.now = 0;
    return rounds;
  }

  test('is iterated, swept over some commits, and then still has its older version and its changes', async () => {
    const { provider, contents, all } = state;
    expect(await contents()).toEqual(all);
    const rounds = await sweepAll(provider);
    expect(briefly(rounds.flat())).toEqual(all);
    expect(Math.max(...rounds.map(sizeOf))).toBeLessThan(17 * MIB);
    expect(await contents()).toEqual([]);

    expect(await contents(11)).toEqual(all);
    if (provider.capabilities.ordered) expect(await contents(11, { reverse: true })).toEqual(all);
    const changes = await collect(provider.changes(ID, 1));
    expect(briefly(changes.flatMap(({ key, value, expired }) => (expired ? [] : [[key, value]])))).toEqual(all);
    expect(changes.filter(({ expired }) => expired)).toHaveLength(all.length);
  });

  test('has all its large entries replaced in one commit, and is rewound across that', async () => {
    const { provider, contents, all, large } = state;
    const replacements = large.map(([key]) => [key, 'new']).filter((_, i) => i % 2 === 0);
    await provider.transact(ID, async (store) => {
      await store.removeMany([...large.map(([key]) => key), 'absent']);
      await store.putMany(replacements);
    });
    expect(await contents()).toEqual(briefly([...SMALL, ...replacements]));
    expect((await provider.describe(ID)).numKeys).toBe(SMALL.length + replacements.length);
    await provider.transact(ID, async (store) => {
      expect(await store.getMany([large[0][0], large.at(-1)[0]])).toEqual(['new', undefined]);
    });

    await (await provider.getStore(ID, 11, { rewind: true })).commit();
    expect(await contents()).toEqual(all);
    expect(await provider.describe(ID)).toMatchObject({ sizeBytes: (await provider.describe(ID, 11)).sizeBytes });
  });

  test('sweeps the same again when it is rewound', async () => {
    const first = (await sweepAll(state.provider)).map(briefly);
    expect((await sweepAll(state.provider, 11)).map(briefly)).toEqual(first);
  });

  test('is whole after a large commit has failed half way', async () => {
    const { backend, provider, contents, all, large } = state;
    const write = backend.write.bind(backend);
    let pieces = 0;
    backend.write = (store, given) =>
      given.addsState && given.rows.entries.length > 0 && ++pieces >= 3
        ? Promise.reject(new Error('The disk is full'))
        : write(store, given);
    await expect((await provider.getStore(ID, 1, { rewind: true })).commit()).rejects.toThrow(/disk is full/);
    pieces = 0;
    const overwrite = (store) => store.putMany(large.map(([key]) => [key, 'new']));
    await expect(provider.transact(ID, overwrite)).rejects.toThrow(/disk is full/);
    expect(await contents()).toEqual(all);
  });
});

test('an owner whose index outgrows its share of the heap holds a part, and sweeps the same', async () => {
  const sweeps = [];
  for (const heapBytes of [1024 * MIB, MIB]) {
    jest.spyOn(v8, 'getHeapStatistics').mockReturnValue({ heap_size_limit: heapBytes });
    const settings = readCoreSettings({ stateExpirySecs: 10, strictExpire: true, cacheBytes: 0 });
    const provider = new FakeProvider(BACKENDS['neither ordered nor atomic'](), settings);
    const swept = [];
    for (let second = 0; second < 30; second++) {
      const store = await provider.getStore(ID, undefined, { now: 1000 * second });
      for (let i = 0; i < (second < 15 ? 100 : 0); i++) {
        const options = i % 3 === 0 ? { expirySecs: 1 + (i % 7) } : { touchedAt: 1000 * (second - (i % 5)) };
        await store.put(`${(second * 61 + i) % 1200}`.padEnd(1000), i, options);
      }
      await store.commit({ onExpire: (key) => swept.push(`${second} ${key.trim()}`) });
      expect((await store.metrics()).memoryUsedBytes).toBeLessThanOrEqual(heapBytes / 8);
    }
    expect((await provider.describe(ID)).numKeys).toBe(0);
    sweeps.push(swept);
  }
  expect(sweeps[1]).toEqual(sweeps[0]);
});

test('a key that a very large commit adds is seen where an earlier range found none', async () => {
  const { provider, large } = await filled('budgeted', SHAPES.values);
  const last = (store) => collect(store.iterator({ gte: 'zz' }));
  await provider.transact(ID, async (store) => expect(await last(store)).toEqual([]));
  await provider.transact(ID, async (store) => {
    await store.removeMany(large.map(([key]) => key));
    await store.put('zzz', 1);
  });
  await provider.transact(ID, async (store) => expect(await last(store)).toEqual([['zzz', 1]]));
});

test.each(['budgeted', 'not budgeted'])('large metadata is read in pages from a backend that is %s', async (name) => {
  const backend = BACKENDS[name]();
  const provider = new FakeProvider(backend, readCoreSettings({ minBatchesToRetain: 50 }));
  for (let version = 1; version <= 40; version++)
    await (await provider.getStore(ID)).commit({ metadata: `${version}`.padEnd(400_000) });
  const get = jest.spyOn(backend, 'get');
  expect((await provider.getReadStore(ID, 2)).metadata.trim()).toBe('2');
  const answers = await Promise.all(get.mock.results.map(({ value }) => value));
  expect(Math.max(...answers.map(({ values }) => sizeOf(values)))).toBeLessThan(5 * MIB);
});

test('a backend that is not budgeted is asked for 128 rows at most, where the average says nothing of the largest', async () => {
  const backend = BACKENDS['not budgeted']();
  const provider = new FakeProvider(backend, readCoreSettings({}));
  const entries = Array.from({ length: 20_040 }, (_, i) => [i, 'x'.repeat(i < 20_000 ? 1 : 500_000)]);
  await provider.transact(ID, (store) => store.putMany(entries));
  const scan = jest.spyOn(backend, 'scan');
  expect(await collect((await provider.getReadStore(ID)).iterator())).toHaveLength(entries.length);
  expect(Math.max(...scan.mock.calls.map(([, { limit }]) => limit))).toBe(128);
});

test('a backend that is not budgeted is never told of a budget', async () => {
  const { backend, provider, contents } = await filled('not budgeted', { ...SHAPES.values, count: 10 });
  const [get, scan] = [jest.spyOn(backend, 'get'), jest.spyOn(backend, 'scan')];
  await contents(5);
  await collect(provider.changes(ID, 1));
  expect(new Set(get.mock.calls.map((call) => call.length))).toEqual(new Set([2]));
  expect(new Set(scan.mock.calls.map(([, given]) => 'maxBytes' in given))).toEqual(new Set([false]));
});
