import { Redis } from 'ioredis';
import { FaultProxy } from '../faults/proxy';
import { describeWithOwnRedis, startOwnRedis } from '../servers/redis';
import { commit, contents, entriesWrite, ID, replyTo, useServer } from './fixture';
import { respFraming } from './resp-framing';

describeWithOwnRedis("a user's own client", () => {
  const redis = useServer(() => startOwnRedis());

  function newClient(options, { host, port } = redis.server.node) {
    const client = new Redis({ host, port, ...options });
    redis.afterTest(() => client.disconnect());
    return client;
  }

  test.each([
    { protocol: 2 },
    { protocol: 3, replyMapping: 'resp3' },
    { stringNumbers: true },
    { enableAutoPipelining: true },
    { lazyConnect: true },
  ])('works with %j, and is left as it was', async (options) => {
    const client = newClient(options);
    const before = { ...client.options };
    const provider = await redis.openAt({ redis: { client } });
    await commit(provider, { a: 1, b: 2 });
    await commit(provider, { a: 3 });
    await using store = await provider.getReadStore(ID, 1);
    expect(await store.getMany(['a', 'absent'])).toEqual([1, undefined]);
    expect(await contents(provider)).toEqual({ a: 3, b: 2 });
    expect(await provider.listStores()).toHaveLength(1);

    await provider.close();
    expect(await client.ping()).toBe('PONG');
    expect({ ...client.options }).toEqual(before);
    expect(client.listenerCount('error')).toBe(0);
  });

  test('stays open when its server is refused', async () => {
    const client = newClient({});
    await client.config('SET', 'maxmemory-policy', 'allkeys-lru');
    await expect(redis.openAt({ redis: { client } })).rejects.toMatchObject({ code: 'INVALID_CONFIG' });
    expect(await client.config('SET', 'maxmemory-policy', 'noeviction')).toBe('OK');
  });

  test('puts its keyPrefix in front of redis.prefix', async () => {
    await commit(await redis.openAt({ redis: { client: newClient({ keyPrefix: 'app:' }) } }), { a: 1 });
    expect(await contents(await redis.open({ 'redis.prefix': 'app:statekeep' }))).toEqual({ a: 1 });
    expect(await contents(await redis.open())).toEqual({});
  });

  test.each([true, false])('gets the truth of a lost reply with autoResendUnfulfilledCommands %s', async (resend) => {
    const proxy = await FaultProxy.start(redis.server.node, respFraming);
    redis.afterTest(() => proxy.close());
    const client = newClient({ protocol: 2, autoResendUnfulfilledCommands: resend }, proxy);
    const provider = await redis.openAt({ redis: { client } });
    await commit(provider, { a: 1 });
    await Promise.all([proxy.inject('cut', replyTo(entriesWrite())), commit(provider, { a: 2 })]);
    expect(await provider.versions(ID)).toEqual({ earliest: 1, latest: 2 });
  });
});
