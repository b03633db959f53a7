import { Cluster } from 'ioredis';
import { describeWithOwnRedis, startClusterNode, startOwnRedisCluster, waitForReplica } from '../servers/redis';
import { startRedisNodes } from '../servers/redis-node';
import { waitUntil } from '../servers/wait';
import { commit, contents, entriesOf, failure, ID, useServer } from './fixture';

describeWithOwnRedis('a Redis Cluster', () => {
  const redis = useServer(() => startOwnRedisCluster(1));
  const idOf = (node) => node.call('cluster', 'myid');
  const keysOn = (node) => node.call('keys', `*${redis.stateId}*`);

  /** Picks a state whose list of stores and default store are both on the first master, which gets the replica. */
  async function placeOnFirstMaster() {
    const [first] = redis.server.nodes;
    const slotOf = (tag) => first.call('cluster', 'keyslot', tag);
    const base = redis.stateId;
    for (let i = 0; ; i++) {
      redis.stateId = `${base}-${i}`;
      const slot = await slotOf(`${redis.stateId}:0-0-default`);
      if (slot < 5000 && (await slotOf(redis.stateId)) < 5000) return slot;
    }
  }

  beforeAll(async () => {
    const [first, , , spare] = redis.server.nodes;
    await waitUntil('the spare knows its master', async () => spare.call('cluster', 'replicate', await idOf(first)));
    await waitForReplica(first);
    for (const node of redis.server.nodes)
      await waitUntil('all know the replica', async () =>
        (await node.call('cluster', 'slots')).flat(2).includes(spare.port),
      );
  });

  test('spreads stores over its masters, and lists them all', async () => {
    redis.stateId = 'spread';
    const provider = await redis.open();
    for (let partitionId = 0; partitionId < 12; partitionId++) await commit(provider, { partitionId }, { partitionId });
    expect(await provider.listStores()).toHaveLength(12);
    for (const master of redis.server.nodes.slice(0, 3)) expect(await keysOn(master)).not.toEqual([]);
  });

  test('is refused if any master evicts, or if a node is taken for a standalone server', async () => {
    const third = redis.server.nodes[2];
    const { host, port } = third;
    await expect(redis.openAt({ redis: { host, port } })).rejects.toMatchObject(
      failure('INVALID_CONFIG', /redis\.cluster/),
    );
    await third.call('config', 'set', 'maxmemory-policy', 'allkeys-lru');
    redis.afterTest(() => third.call('config', 'set', 'maxmemory-policy', 'noeviction'));
    await expect(redis.open()).rejects.toMatchObject(failure('INVALID_CONFIG', /allkeys-lru/));
  });

  test("is read on the master, whatever a user's client says in scaleReads", async () => {
    const [{ host, port }, , , replica] = redis.server.nodes;
    await placeOnFirstMaster();
    const client = new Cluster([{ host, port }], { scaleReads: 'slave', lazyConnect: true, keyPrefix: 'app:' });
    redis.afterTest(() => client.disconnect());
    const provider = await redis.openAt({ redis: { client } });
    await replica.call('client', 'pause', 60_000, 'write');
    redis.afterTest(() => replica.call('client', 'unpause'));
    await commit(provider, { a: 1 });
    expect(await contents(provider)).toEqual({ a: 1 });
    expect(await keysOn(replica)).toEqual([]);
  });

  test('takes a commit while its slot is on the move', async () => {
    const [source, target, third] = redis.server.nodes;
    const slot = await placeOnFirstMaster();
    const provider = await redis.open();
    await commit(provider, entriesOf(10, 'old'));
    const store = await provider.getStore(ID);
    await store.putMany(Object.entries(entriesOf(20, 'new')));

    await target.call('cluster', 'setslot', slot, 'importing', await idOf(source));
    await source.call('cluster', 'setslot', slot, 'migrating', await idOf(target));
    const [first, ...rest] = await source.call('cluster', 'getkeysinslot', slot, 100);
    const move = (...keys) => source.call('migrate', target.host, target.port, '', 0, 30_000, 'keys', ...keys);
    await move(first);
    const committing = store.commit();
    await waitUntil('the commit is put off', async () => (await source.info('errorstat_TRYAGAIN')) ?? false);
    await move(...rest);
    for (const node of [target, source, third]) await node.call('cluster', 'setslot', slot, 'node', await idOf(target));

    expect(await committing).toBe(2);
    expect([await contents(provider, 1), await contents(provider, 2)]).toEqual([
      entriesOf(10, 'old'),
      entriesOf(20, 'new'),
    ]);
  });

  // This comes last, because it leaves a master dead.
  test('loses nothing in a failover that waited for the replica, and the owner goes on', async () => {
    const [master, , , replica] = redis.server.nodes;
    await placeOnFirstMaster();
    await commit(await redis.open({ 'redis.waitForReplicas': 1 }), { a: 1 });
    const provider = await redis.open();
    const store = await provider.getStore(ID);
    await store.put('b', 2);
    await waitUntil(
      'the replica has the takeover',
      async () => (await replica.info('master_repl_offset')) === (await master.info('master_repl_offset')),
    );
    await master.kill();
    await Promise.all([store.commit(), replica.call('cluster', 'failover', 'takeover')]);
    expect(await contents(provider)).toEqual({ a: 1, b: 2 });
  });
});

describeWithOwnRedis('a Redis Cluster that is down when a provider starts', () => {
  const redis = useServer(async () => {
    const { nodes, stop } = await startRedisNodes(1, ([node]) => startClusterNode(node));
    return { node: nodes[0], stop, config: { 'redis.cluster': nodes[0].address } };
  });

  test('is waited for', async () => {
    const { node } = redis.server;
    await node.call('cluster', 'addslotsrange', 1, 16_383);
    const opening = redis.open();
    await waitUntil('the provider has found it down', async () => (await node.info('cmdstat_cluster.info')) ?? false);
    await node.call('config', 'set', 'cluster-node-timeout', 500);
    await node.call('cluster', 'addslots', 0);
    await commit(await opening, { a: 1 });
    expect(await contents(await opening)).toEqual({ a: 1 });
  });
});
