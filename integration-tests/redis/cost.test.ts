import { describeWithOwnRedis, startOwnRedis } from '../servers/redis';
import { commit, contents, entriesOf, entriesWrite, ID, useServer } from './fixture';

const MIB = 1024 * 1024;
/** `STATEKEEP_REDIS_KEYS=1000000` makes it a long run. */
const LARGE_COMMIT_KEYS = Number(process.env.STATEKEEP_REDIS_KEYS ?? 25_000);

describeWithOwnRedis('what a batch costs Redis', () => {
  const redis = useServer(() => startOwnRedis('rename-command KEYS ""', 'rename-command SCAN ""'));

  async function openWatched(config = {}) {
    const { proxy, provider } = await redis.openThroughProxy(redis.server.node, { cacheBytes: 0, ...config });
    const messages = [];
    const watch = () => (proxy.onMessage = ({ kind, data }) => void messages.push({ kind, data }));
    return { proxy, provider, messages, watch };
  }

  test.each([1, 100, 2000])('%i keys are opened, read and committed in three round trips', async (count) => {
    const { proxy, provider, messages, watch } = await openWatched();
    const keys = Object.keys(entriesOf(count, ''));
    const batch = () =>
      provider.transact(ID, async (store) => {
        const values = await Promise.all(keys.map((key) => store.get(key)));
        await store.putMany(keys.map((key, i) => [key, (values[i] ?? 0) + 1]));
      });
    await batch();
    await batch();

    watch();
    await batch();
    const gets = Math.ceil(count / 1000);
    expect(messages.filter(({ kind }) => kind === 'request')).toHaveLength(2 + gets);

    // The reads share a round trip: the last goes out although no reply has come.
    await using store = await provider.getReadStore(ID);
    let requests = 0;
    const allSent = new Promise((resolve) => {
      proxy.onMessage = ({ kind }) => (kind === 'reply' ? 'stall' : void (++requests === gets && resolve(gets)));
    });
    const reading = store.getMany(keys);
    await allSent;
    proxy.onMessage = () => undefined;
    await proxy.deliverLate();
    expect(await reading).toEqual(keys.map(() => 3));
  });

  test('keys that exist cost the index nothing', async () => {
    const provider = await redis.open();
    await commit(provider, entriesOf(1000, 'old'));
    await redis.server.node.call('config', 'resetstat');
    await commit(provider, entriesOf(1000, 'new'));
    expect(await redis.server.node.info('cmdstat_hset')).toBeDefined();
    expect(await redis.server.node.info('cmdstat_zadd')).toBeUndefined();
  });

  test(
    `a commit of ${LARGE_COMMIT_KEYS} keys goes in small pieces, and nobody sees it before the last`,
    async () => {
      const { proxy, provider, messages, watch } = await openWatched();
      const before = entriesOf(100, 'old');
      await commit(provider, before);
      const halfWay = proxy.inject('stall', entriesWrite(3));
      const committing = commit(provider, entriesOf(LARGE_COMMIT_KEYS, '<new>'));
      messages.push(await halfWay);
      const reader = await redis.open();
      expect(await contents(reader)).toEqual(before);

      watch();
      await proxy.deliverLate();
      await committing;
      const rowsPerRequest = messages.map(({ data }) => data.toString('latin1').split('<new>').length - 1);
      expect(Math.max(...rowsPerRequest)).toBe(2048);
      const values = Object.values(await contents(reader));
      expect([values.length, new Set(values)]).toEqual([LARGE_COMMIT_KEYS, new Set(['<new>'])]);
    },
    60_000 + LARGE_COMMIT_KEYS,
  );

  test('large values are written and read a few megabytes at a time', async () => {
    const { provider, messages, watch } = await openWatched();
    const value = 'x'.repeat(20_000);
    const entries = entriesOf(800, value);
    watch();
    await commit(provider, entries);
    await using store = await provider.getReadStore(ID);
    expect(await store.getMany([...Object.keys(entries), 'absent'])).toEqual([...Object.values(entries), undefined]);
    expect(await contents(provider)).toEqual(entries);
    expect(Math.max(...messages.map(({ data }) => data.length))).toBeLessThan(6 * MIB);
  });

  test.each([
    ['values', 24, 8, 1_000_000],
    ['keys', 300, 60_000, 8],
  ])('no request or reply is large where small entries come before large %s', async (_, count, keyBytes, bytes) => {
    const { provider, messages, watch } = await openWatched({ stateExpirySecs: 1 });
    const large = Array.from({ length: count }, (_, i) => [`z${i}`.padEnd(keyBytes), 'x'.repeat(bytes)]);
    const entries = { ...entriesOf(700, 'small'), ...Object.fromEntries(large) };
    await provider.transact(ID, (store) => store.putMany(Object.entries(entries)), { now: 0 });
    watch();
    await using store = await provider.getReadStore(ID);
    expect(await store.getMany(Object.keys(entries))).toEqual(Object.values(entries));
    expect(Object.keys(await contents(provider))).toHaveLength(700 + count);
    for (let commits = 0; commits < 2; commits++) await provider.transact(ID, () => undefined);
    expect((await provider.describe(ID)).numKeys).toBe(0);
    expect(Math.max(...messages.map(({ data }) => data.length))).toBeLessThan(6 * MIB);
  });

  test('no call walks the keyspace', async () => {
    await expect(redis.server.node.call('scan', 0)).rejects.toThrow(/unknown command/);
    const provider = await redis.open();
    await commit(provider, { a: 1 });
    expect([await provider.listStores(), await provider.verify(ID)]).toEqual([[expect.anything()], []]);
    await provider.doMaintenance();
    await provider.drop(ID);
    expect(await provider.listStores()).toEqual([]);
  });
});
