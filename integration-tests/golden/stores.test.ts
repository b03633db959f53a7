import { createProvider, orderedKeyCodec } from '@statekeep/core';
import Aerospike from 'aerospike';
import { FakeClient } from '../../packages/aerospike/test/fake/fake-client';
import { all, newPath, withCode } from '../../packages/tools/test/rig';
import { describeWithAerospike, startAerospike } from '../servers/aerospike';
import { describeWithOwnRedis } from '../servers/redis';
import { COMPACTED, COMPACTING, HALF_COMPACTED } from './compacted';
import { loadAerospike } from './dumps';
import { CHANGED, CODECS, CODED, CODED_ENTRY, COMMITS, CONFIG, LAZY, PLAIN, STATE, UNTIMED } from './history';
import { copyOf, dumpOf, useRedisDump } from './samples';

const inKeyOrder = (items) =>
  items.toSorted((a, b) => Buffer.compare(orderedKeyCodec.encode(a.key), orderedKeyCodec.encode(b.key)));

/** Opens every version, and then goes on from the latest. */
async function expectWhole(config) {
  await expectTimed(config);
  await expectChanged(config);
}

async function expectTimed(config) {
  await using provider = await createProvider({ ...STATE, ...CONFIG, ...config });
  expect(await provider.listStores()).toEqual([PLAIN, CODED, UNTIMED, CHANGED]);
  expect(await provider.versions(PLAIN)).toEqual({ earliest: 1, latest: COMMITS.length });
  expect([await provider.verify(PLAIN), await provider.verify(CODED)]).toEqual([[], []]);

  const model = new Map();
  for (const [i, { now, writes, swept = [] }] of COMMITS.entries()) {
    const version = i + 1;
    for (const [key, value, expirySecs] of writes) {
      if (value === undefined) model.delete(key);
      else model.set(key, { key, value, touchedAt: now, ...(expirySecs && { expirySecs }) });
    }
    for (const key of swept) model.delete(key);
    await using store = await provider.getReadStore(PLAIN, version, { now });
    expect(inKeyOrder(await all(store.entries()))).toStrictEqual(inKeyOrder([...model.values()]));
    expect([store.metadata, (await store.metrics()).numKeys]).toEqual([{ offset: BigInt(version) }, model.size]);
    expect(inKeyOrder(await all(provider.changes(PLAIN, version, version)))).toEqual(
      inKeyOrder([
        ...writes.map(([key, value]) => ({ version, key, value })),
        ...swept.map((key) => ({ version, key, expired: true })),
      ]),
    );
  }

  await using coded = await provider.getReadStore(CODED, 7, { ...CODECS, commitId: 'restored', now: 500 });
  expect(await all(coded.entries())).toEqual([CODED_ENTRY]);

  const sweptAt = async (now) => {
    const keys = [];
    await provider.transact(PLAIN, (store) => store.commit({ onExpire: (key) => keys.push(key) }), { now });
    return keys;
  };
  expect([await sweptAt(56_999), await sweptAt(57_000), await sweptAt(101_000)]).toEqual([[], ['own'], ['early']]);
  await sweptAt(1e9);
  expect(await all((await provider.getReadStore(PLAIN, undefined, { now: 0 })).iterator())).toEqual([['lasting', 1]]);
}

async function expectChanged(config) {
  await using provider = await createProvider({ ...STATE, ...LAZY, ...config });
  const entries = async (id, version) =>
    inKeyOrder(await all((await provider.getReadStore(id, version, { now: 80_000 })).entries()));
  const [a, b, gone] = ['a', 'b', 'gone'].map((key) => ({ key, value: 1 }));
  for (const id of [UNTIMED, CHANGED])
    expect([await entries(id, 1), await entries(id, 2)]).toStrictEqual([
      [a, b, gone],
      [a, b],
    ]);
  const touched = (...times) => [a, b].map((entry, i) => ({ ...entry, touchedAt: times[i] }));
  expect(await entries(CHANGED, 3)).toEqual(touched(10_000, 10_000));
  expect(await all(provider.changes(CHANGED, 3))).toEqual([]);

  // The commit that was half written is seen through, and then undone.
  expect(await entries(CHANGED)).toEqual(touched(70_000, 10_000));
  expect(await provider.transact(CHANGED, (store) => store.commit(), { now: 160_000 })).toBe(5);
  expect(await entries(CHANGED)).toEqual([{ ...a, touchedAt: 70_000 }]);
}

async function expectCompacted(config) {
  await using provider = await createProvider({ ...config, ...COMPACTING });
  const stateOf = async (id, version?) => {
    await using store = await provider.getReadStore(id, version);
    const entries = await all(store.iterator());
    expect((await store.metrics()).numKeys).toBe(entries.length);
    expect([await store.get('gone'), await store.get('lost')]).toEqual([undefined, undefined]);
    return Object.fromEntries(entries);
  };
  expect(await provider.listStores()).toEqual([COMPACTED, HALF_COMPACTED]);
  for (const id of [COMPACTED, HALF_COMPACTED]) {
    expect([await provider.versions(id), await provider.verify(id)]).toEqual([{ earliest: 5, latest: 6 }, []]);
    expect(await stateOf(id, 5)).toEqual({ kept: 1, changed: 4 });
    expect(await stateOf(id, 6)).toEqual({ kept: 1, changed: 5, again: 5 });

    for (const key of ['kept', 'changed', 'again', 'recent'])
      await provider.transact(id, async (store) => store.put(key, Number((await store.get(key)) ?? 0) + 10));
    await provider.doMaintenance();
    expect([await stateOf(id), await provider.verify(id)]).toEqual([
      { kept: 11, changed: 15, again: 15, recent: 10 },
      [],
    ]);
  }
}

async function expectRefused(config) {
  await using provider = await createProvider({ ...STATE, ...config });
  await expect(provider.getStore(PLAIN)).rejects.toEqual(withCode('UNSUPPORTED_FORMAT', 'Upgrade'));
}

test.each(['memory', 'rocksdb'])('stores of format 1 in files open whole on %s', async (providerClass) => {
  const checkpointLocation = copyOf('stores');
  await expectWhole({ providerClass, checkpointLocation, 'rocksdb.localDir': newPath('local') });
});

describeWithOwnRedis('a dump of format 1 from Redis', () => {
  const server = useRedisDump('redis.json');

  test('opens whole', () => expectWhole(server.config));

  test('is refused once it says that it is newer', async () => {
    for (const key of await server.redis.keys('*:head')) await server.redis.hset(key, 'format', 2);
    await expectRefused(server.config);
  });
});

function testAerospikeDump(withLoaded) {
  const dump = dumpOf('aerospike.json');
  test('opens whole', () => withLoaded(dump, expectWhole));

  test('opens whole after a compaction and after half of one, and hides a deleted record that came back', () =>
    withLoaded(dumpOf('aerospike-compacted.json'), expectCompacted));

  test('is refused once it says that it is newer', () =>
    withLoaded(
      dump.map(({ key, bins }) => ({ key, bins: bins.format ? { ...bins, format: 2 } : bins })),
      expectRefused,
    ));
}

describeWithAerospike('a dump of format 1 from Aerospike', () => {
  let server;
  beforeAll(async () => (server = await startAerospike()), 120_000);
  afterAll(() => server?.stop());

  testAerospikeDump(async (dump, check) => {
    const set = `golden-${crypto.randomUUID()}`;
    const client = await Aerospike.connect({ hosts: `${server.host}:${server.port}`, useAlternateAccessAddress: true });
    await loadAerospike(client, server.config['aerospike.namespace'], set, dump).finally(() => client.close());
    await check({ ...server.config, 'aerospike.set': set });
  });
});

// This guards the layout where there is no server. It does not stand for the test above.
describe('a dump of format 1 from Aerospike, in a fake client', () => {
  testAerospikeDump(async (dump, check) => {
    const client = new FakeClient();
    await loadAerospike(client, 'test', 'statekeep', dump);
    await check(client.config(STATE));
  });
});
