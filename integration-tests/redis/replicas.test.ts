import { describeWithOwnRedis, startOwnRedisSentinel } from '../servers/redis';
import { waitUntil } from '../servers/wait';
import { commit, contents, failure, ID, useServer } from './fixture';

const WAITING = { 'redis.waitForReplicas': 1 };

describeWithOwnRedis('a master with a replica', () => {
  const redis = useServer(startOwnRedisSentinel);
  const at = ({ host, port }) => ({ redis: { host, port } });

  test('a commit that waits for the replica is on it, even if the wait needs a new connection', async () => {
    const [master, replica] = redis.server.nodes;
    const { proxy, provider } = await redis.openThroughProxy(master, WAITING);
    const onReplica = await redis.openAt(at(replica));
    await commit(provider, { a: 1 });
    expect(await contents(onReplica)).toEqual({ a: 1 });

    const store = await provider.getStore(ID);
    await store.put('a', 2);
    const commands = [];
    proxy.onMessage = ({ kind, data }) => {
      const name = kind === 'request' && /^.*\r\n.*\r\n(evalsha|wait)\r/.exec(data.toString())?.[1];
      return name && commands.push(name) === 2 ? 'cut' : undefined;
    };
    await store.commit();
    expect(commands).toEqual(['evalsha', 'wait', 'wait', 'evalsha', 'wait']);
    expect(await contents(onReplica)).toEqual({ a: 2 });
  });

  test('a commit that too few replicas confirm is COMMIT_UNKNOWN', async () => {
    const provider = await redis.open({ ...WAITING, timeoutMs: 3000 });
    const store = await provider.getStore(ID);
    const replica = redis.server.nodes[1];
    await replica.call('client', 'pause', 60_000, 'write');
    redis.afterTest(() => replica.call('client', 'unpause'));
    await expect(store.commit()).rejects.toMatchObject(failure('COMMIT_UNKNOWN', /only 0 of 1 replicas/));
  });

  test('a wrong address, name or password gives its cause', async () => {
    const [, replica, sentinel] = redis.server.nodes;
    const onReplica = await redis.openAt(at(replica));
    await expect(onReplica.getStore(ID)).rejects.toMatchObject(failure('UNAVAILABLE', /READONLY.*the master/));
    await expect(redis.openAt(at(sentinel))).rejects.toMatchObject(failure('INVALID_CONFIG', /redis\.sentinels/));
    await expect(redis.open({ 'redis.masterName': 'other' })).rejects.toThrow(/Check redis\.masterName/);

    await sentinel.call('acl', 'setuser', 'job', 'on', '>word', '+@all', '&*');
    const user = { 'redis.sentinelUsername': 'job', 'redis.sentinelPassword': 'word' };
    await commit(await redis.open(user), { a: 1 });
    await expect(redis.open({ ...user, 'redis.sentinelPassword': 'wrong' })).rejects.toThrow(/redis\.sentinelPassword/);
  });
});

describeWithOwnRedis('a Sentinel failover', () => {
  const redis = useServer(startOwnRedisSentinel, { each: true });

  test('loses nothing that waited for the replica, and the owner goes on', async () => {
    const [master, replica] = redis.server.nodes;
    const provider = await redis.open(WAITING);
    const increment = () => provider.transact(ID, async (store) => store.put('n', ((await store.get('n')) ?? 0) + 1));
    for (let i = 0; i < 3; i++) await increment();
    const store = await provider.getStore(ID);
    await store.put('n', 4);
    await master.kill();
    // The old master comes back as the replica that the commit waits for.
    const rejoining = waitUntil('the replica is promoted', async () => (await replica.info('role')) === 'master').then(
      () => master.start([`replicaof ${replica.host} ${replica.port}`]),
    );
    await Promise.all([store.commit(), rejoining]);
    await increment();
    const reader = await redis.open();
    for (const n of [1, 2, 3, 4, 5]) expect(await contents(reader, n)).toEqual({ n });
  });

  test('that loses a commit says so', async () => {
    const [master, replica, sentinel] = redis.server.nodes;
    await commit(await redis.open(WAITING), { n: 1 });
    const provider = await redis.open();
    await replica.call('config', 'set', 'masteruser', 'nobody', 'masterauth', 'wrong');
    await master.call('client', 'kill', 'type', 'replica');
    await commit(provider, { n: 2 });
    await master.kill();
    await waitUntil(
      'the failover starts',
      async () => (await replica.info('role')) === 'master' || sentinel.call('sentinel', 'failover', 'main'),
    );

    await expect(provider.getStore(ID)).rejects.toMatchObject(failure('VERSION_NOT_FOUND', /had version 2.*back at 1/));
    await provider.release(ID);
    await commit(provider, { m: 1 });
    expect(await contents(provider)).toEqual({ n: 1, m: 1 });
  });
});
