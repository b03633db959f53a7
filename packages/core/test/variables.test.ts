import fc from 'fast-check';
import { jsonCodec, listState, mapState, valueState } from '../src';
import { collect, FakeBackend } from './fake-backend';

const withCode = (code, message) => expect.objectContaining({ code, message: expect.stringContaining(message) });
const upTo = (count) => Array.from({ length: count }, (_, i) => i);

/** A backend on which a variable's scan would fail the test. */
function unscannable() {
  const backend = new FakeBackend();
  const { scan } = backend;
  backend.scan = (table, range) => (expect(table.table).toBe('expiry'), scan.call(backend, table, range));
  return backend;
}

describe('against a model', () => {
  const key = fc.integer({ min: 0, max: 1500 });
  const expirySecs = fc.constantFrom(-1, -1, 0, 3, 10, 10, 10);
  const step = fc.oneof(
    {
      weight: 6,
      arbitrary: fc.tuple(
        fc.constant('add'),
        key,
        fc.constantFrom(1, 3, 40, 300),
        fc.constantFrom(1, -1, 37),
        expirySecs,
      ),
    },
    { weight: 3, arbitrary: fc.tuple(fc.constant('remove'), key, fc.constantFrom(1, 40, 900)) },
    { weight: 4, arbitrary: fc.tuple(fc.constant('wait'), fc.constantFrom(1, 999, 1000, 3000, 7000)) },
    {
      weight: 4,
      arbitrary: fc.tuple(fc.constant('read'), key, key, fc.boolean(), fc.constantFrom(undefined, 0, 1, 50)),
    },
    { weight: 2, arbitrary: fc.tuple(fc.constant('size')) },
    { weight: 4, arbitrary: fc.tuple(fc.constantFrom('commit', 'commit', 'commit', 'commit', 'commit', 'clear')) },
  );
  const deadlineOf = (now, secs) => (secs < 0 ? Infinity : now + 1000 * secs);

  const LIST = {
    declare: listState,
    empty: () => [],
    live: (model, now) => model.filter(({ deadline }) => deadline > now),
    async add(list, model, keys, deadline) {
      await list.append(...keys);
      return [...model, ...keys.map((value) => ({ value, deadline }))];
    },
    async remove(list, model, _from, count) {
      await list.keepLast(count);
      return model.slice(-count);
    },
    async read(list, model, _gte, _lt, reverse, limit) {
      const values = model.map(({ value }) => value);
      expect(await collect(list.values({ reverse, limit }))).toEqual(
        (reverse ? values.reverse() : values).slice(0, limit),
      );
    },
  };

  /** Long keys make small nodes, and so deep trees. */
  const mapWith = (keyOf) => ({
    ...LIST,
    declare: mapState,
    async add(map, model, keys, deadline) {
      for (const key of keys) await map.put(keyOf(key), deadline);
      const all = new Map([
        ...model.map((entry) => [entry.key, entry.deadline]),
        ...keys.map((key) => [key, deadline]),
      ]);
      return [...all].map(([key, deadline]) => ({ key, deadline })).sort((a, b) => a.key - b.key);
    },
    async remove(map, model, from, count) {
      const isGone = ({ key }) => key >= from && key < from + count;
      for (const { key } of [{ key: from }, ...model.filter(isGone)]) await map.remove(keyOf(key));
      return model.filter((entry) => !isGone(entry));
    },
    async read(map, model, gte, length, reverse, limit) {
      const inRange = model.filter(({ key }) => key >= gte && key < gte + length);
      const entries = inRange.map(({ key, deadline }) => [keyOf(key), deadline]);
      const found = await collect(map.entries({ gte: keyOf(gte), lt: keyOf(gte + length), reverse, limit }));
      expect(found).toEqual((reverse ? entries.reverse() : entries).slice(0, limit));
      expect(await map.get(keyOf(gte))).toBe(model.find(({ key }) => key === gte)?.deadline);
    },
  });

  test.each([
    ['a list', LIST, 40],
    ['a map', mapWith((key) => key), 12],
    ['a map of long keys', mapWith((key) => [key, 'k'.repeat(900)]), 5],
  ])('%s', (_, kind, numRuns) => {
    const property = fc.asyncProperty(
      fc.boolean(),
      fc.array(step, { minLength: 30, maxLength: 40 }),
      async (strictExpire, steps) => {
        let now = 1_000_000;
        const provider = unscannable().provider({ strictExpire, clock: () => now });
        let store = await provider.getStore({});
        let model = [];
        const open = (expirySecs?) => kind.declare({ expirySecs }).of(store, 'name');
        async function commit() {
          await store.commit();
          store = await provider.getStore({});
        }
        for (const [action, ...args] of [...steps, ['read', 0, 1e6, false, undefined], ['size']]) {
          model = kind.live(model, now);
          if (action === 'add') {
            const [from, count, stride, secs] = args;
            const keys = upTo(count).map((i) => (1500 + from + i * stride) % 1500);
            model = await kind.add(open(secs), model, keys, deadlineOf(now, secs));
          } else if (action === 'remove') model = await kind.remove(open(), model, ...args);
          else if (action === 'read') await kind.read(open(), model, ...args);
          else if (action === 'size') expect(await open().size()).toBe(model.length);
          else if (action === 'wait') now += args[0];
          else if (action === 'commit') await commit();
          else model = (await open().clear(), []);
        }

        // Whatever expires goes by itself, and the rest goes with clear.
        now += 30_000;
        if (kind.live(model, now).length > 0) await open().clear();
        do await commit();
        while ((await store.metrics()).nextSweepAt <= now);
        expect((await store.metrics()).numKeys).toBe(0);
      },
    );
    return fc.assert(property, {
      seed: Number(process.env.STATEKEEP_SEED ?? 15),
      numRuns,
      unbiased: true,
      endOnFailure: true,
    });
  });
});

describe.each([undefined, 3600])('with the expiry %p, an operation costs what it touches', (expirySecs) => {
  const [list, map] = [listState({ expirySecs }), mapState({ expirySecs })];
  const backend = unscannable();
  const provider = backend.provider({ cacheBytes: 0, clock: () => 1e6 });
  const SIZE = 5000;
  beforeAll(() =>
    provider.transact({}, async (store) => {
      await list.of(store, 'list').append(...upTo(SIZE));
      for (const n of upTo(SIZE)) await map.of(store, 'map').put((n * 7919) % SIZE, n);
    }),
  );

  // The figures include the commit's own rows, and for a map three levels of nodes.
  test.each([
    ['append', (store) => list.of(store, 'list').append(1), 3, 6],
    ['the last items', (store) => collect(list.of(store, 'list').values({ reverse: true, limit: 3 })), 6, 3],
    ["a list's size", (store) => list.of(store, 'list').size(), 3, 3],
    ['keepLast', (store) => list.of(store, 'list').keepLast(SIZE - 1), 5, 10],
    ['get', (store) => map.of(store, 'map').get(77), 2, 3],
    ['put', (store) => map.of(store, 'map').put(77.5, 1), 5, 10],
    ['remove', (store) => map.of(store, 'map').remove(78), 5, 10],
    ['a short range', (store) => collect(map.of(store, 'map').entries({ gte: 2000, limit: 3 })), 8, 3],
    ["a map's size", (store) => map.of(store, 'map').size(), 2, 3],
  ])('%s', async (_, operation, reads, writes) => {
    const { rowsRead, rowsWritten } = await backend.measure(() => provider.transact({}, operation));
    expect(rowsRead).toBeLessThanOrEqual(reads);
    expect(rowsWritten).toBeLessThanOrEqual(writes);
  });

  test('the reads of many keys share their requests', async () => {
    const store = await provider.getStore({});
    const { calls } = await backend.measure(() =>
      Promise.all(
        upTo(200).map(async (n) => {
          await map.of(store, 'map').get(n);
          await list.of(store, n).size();
          await map.of(store, -1 - n).put(1, 1);
        }),
      ),
    );
    await store.abort();
    expect(calls).toBe(3);
  });
});

describe('a variable', () => {
  let now, provider, store;
  beforeEach(async () => {
    now = 1e6;
    provider = new FakeBackend().provider({ clock: () => now });
    store = await provider.getStore({});
  });

  test('runs calls that are not awaited in their order, and takes items as they are at the call', async () => {
    const [list, map] = [listState().of(store, 'list'), mapState().of(store, 'map')];
    const item = { n: 0 };
    const calls = upTo(50).flatMap(() => [list.append(item), map.put(item.n, item), map.get(item.n++)]);
    const results = await Promise.all([...calls, list.keepLast(2), map.remove(0), map.size()]);
    expect(results.filter((_, i) => i % 3 === 2)).toEqual([...upTo(50).map((n) => ({ n })), 49]);
    expect(await collect(list.values())).toEqual([{ n: 48 }, { n: 49 }]);
  });

  test('may be changed while it is read', async () => {
    const [list, map] = [listState().of(store, 'list'), mapState().of(store, 'map')];
    await list.append(...upTo(100));
    for await (const n of list.values()) await Promise.all([list.append(n), map.put(n, n)]);
    for await (const [n] of map.entries()) await map.remove(n);
    expect([await list.size(), await map.size()]).toEqual([200, 0]);
  });

  test('with an expiry of its own counts from the write, though the store refreshes on access', async () => {
    const value = valueState({ expirySecs: 10 }).of(store, 'value');
    await value.update(1);
    now += 9999;
    expect(await value.get()).toBe(1);
    now++;
    expect(await value.get()).toBeUndefined();
  });

  test("keeps a list's order of expiry when the clock goes back", async () => {
    const list = listState({ expirySecs: 10 }).of(store, 'list');
    for (const time of [5000, 0, 6000]) {
      now = time;
      await list.append(time);
    }
    now = 14_999;
    expect([await list.size(), await collect(list.values())]).toEqual([3, [5000, 0, 6000]]);
  });

  test('reads large items a few at a time', async () => {
    const backend = new FakeBackend({ maxValueBytes: 2 ** 20 });
    const large = backend.provider({ cacheBytes: 0 });
    await large.transact({}, async (writer) => {
      await listState()
        .of(writer, 'list')
        .append(...upTo(200), ...Array(30).fill('x'.repeat(500_000)));
      for (const n of upTo(230))
        await mapState()
          .of(writer, 'map')
          .put(n, n < 200 ? n : 'x'.repeat(500_000));
    });
    const get = jest.spyOn(backend, 'get');
    const reader = await large.getReadStore({});
    expect(await collect(listState().of(reader, 'list').values())).toHaveLength(230);
    expect(await collect(mapState().of(reader, 'map').entries())).toHaveLength(230);
    expect(Math.max(...get.mock.calls.map(([, keys]) => keys.length))).toBe(8);
  });

  test('works on a store that has nothing but the contract, unless it expires', async () => {
    const methods = ['get', 'getMany', 'put', 'putMany', 'remove', 'removeMany'];
    const bare = Object.fromEntries(methods.map((name) => [name, store[name].bind(store)]));
    await mapState().of(bare, 'map').put(1, 2);
    expect(await collect(mapState().of(bare, 'map').entries())).toEqual([[1, 2]]);
    expect(() => listState({ expirySecs: 1 }).of(bare, 'list')).toThrow(
      withCode('INVALID_ARGUMENT', 'BackendProvider'),
    );
  });

  test.each([
    ['has a list, not a map', () => mapState().of(store, 'list').size()],
    ["no codec, not the codec 'json'", () => listState({ codec: jsonCodec }).of(store, 'list').size()],
    ['undefined cannot be stored', () => listState().of(store, 'list').append(undefined)],
    ['keepLast needs a whole number', () => listState().of(store, 'list').keepLast(-1)],
    ['cannot be a key', () => mapState().of(store, 'map').put({}, 1)],
    ['cannot be a key', () => listState().of(store, undefined)],
    ['needs an open store', () => listState().of(provider, 'list')],
    ['expirySecs must be', () => listState({ expirySecs: '1 hour' })],
    ['ttl', () => listState({ ttl: 1 })],
    ['limit must be', () => collect(listState().of(store, 'list').values({ limit: -1 }))],
    [
      'A read store cannot be changed',
      async () =>
        listState()
          .of(await provider.getReadStore({}), 1)
          .append(1),
    ],
    [
      'opened with no codec',
      async () => listState().of(await provider.getReadStore({}, 0, { valueCodec: jsonCodec }), 1),
    ],
  ])('refuses bad input: %s', async (message, call) => {
    await listState().of(store, 'list').append(1);
    await expect((async () => call())()).rejects.toEqual(withCode('INVALID_ARGUMENT', message));
  });
});
