import type { Config } from '@statekeep/core';
import { describeUnless } from './availability';
import { cannotStartRedis, startRedisNodes, type RedisNode, type RedisNodes } from './redis-node';
import { waitUntil } from './wait';

const { STATEKEEP_REDIS_URL: givenUrl, STATEKEEP_REDIS_CLUSTER: givenCluster } = process.env;
const SLOTS = 16_384;

export interface RedisServer {
  /** Picks the backend and the server. Add a `stateId`, a `queryName` or a `redis.prefix`. */
  readonly config: Config;
  stop(): Promise<void>;
}

function describeGiven(given: string | undefined, variable: string) {
  const missing = given ? undefined : cannotStartRedis && `${cannotStartRedis} Or set ${variable}.`;
  return (name: string, body: () => void) => describeUnless(missing, name, body);
}

export const describeWithRedis = describeGiven(givenUrl, 'STATEKEEP_REDIS_URL');
export const describeWithRedisCluster = describeGiven(givenCluster, 'STATEKEEP_REDIS_CLUSTER');

/** For tests that reconfigure, fill or kill a server, which they never do to one that was given to them. */
export function describeWithOwnRedis(name: string, body: () => void): void {
  describeUnless(cannotStartRedis, name, body);
}

function given(config: Config): RedisServer {
  return { config: { providerClass: 'redis', ...config }, stop: () => Promise.resolve() };
}

/** A standalone server that others may be using too. */
export async function startRedis(): Promise<RedisServer> {
  return givenUrl ? given({ 'redis.url': givenUrl }) : startOwnRedis();
}

/** A cluster that others may be using too. */
export async function startRedisCluster(): Promise<RedisServer> {
  return givenCluster ? given({ 'redis.cluster': givenCluster }) : startOwnRedisCluster();
}

export async function startOwnRedis(...settings: string[]): Promise<RedisServer & { node: RedisNode }> {
  const { nodes, stop } = await startRedisNodes(1, ([node]) => node.start(settings));
  const [node] = nodes;
  return { node, stop, config: { providerClass: 'redis', 'redis.host': node.host, 'redis.port': node.port } };
}

/** Three masters, and after them `spares`, which have no slots. */
export async function startOwnRedisCluster(spares = 0): Promise<RedisServer & RedisNodes> {
  const masters = 3;
  const cluster = await startRedisNodes(masters + spares, async (nodes) => {
    for (const [i, node] of nodes.entries()) {
      await startClusterNode(node);
      const [first, next] = [i, i + 1].map((n) => Math.floor((n * SLOTS) / masters));
      if (i < masters) await node.call('cluster', 'addslotsrange', first, next - 1);
      await node.call('cluster', 'set-config-epoch', i + 1);
      for (const other of nodes.slice(0, i))
        await node.call('cluster', 'meet', other.host, other.port, other.secondPort);
    }
    for (const node of nodes)
      await waitUntil('the cluster has formed', async () =>
        /state:ok/.test(String(await node.call('cluster', 'info'))),
      );
  });
  return { ...cluster, config: { providerClass: 'redis', 'redis.cluster': addressesOf(cluster.nodes) } };
}

export async function startClusterNode(node: RedisNode): Promise<void> {
  await node.start([
    'cluster-enabled yes',
    `cluster-port ${node.secondPort}`,
    `cluster-announce-ip ${node.host}`,
    'repl-diskless-sync-delay 0',
  ]);
}

/** A master, its replica and one Sentinel, which calls them `main`. */
export async function startOwnRedisSentinel(): Promise<RedisServer & RedisNodes> {
  const group = await startRedisNodes(3, async ([master, replica, sentinel]) => {
    const shared = ['repl-diskless-sync-delay 0', `replica-announce-ip ${master.host}`];
    await master.start(shared);
    await replica.start([...shared, `replicaof ${master.host} ${master.port}`]);
    await waitForReplica(master);
    await sentinel.start(
      [
        `sentinel monitor main ${master.host} ${master.port} 1`,
        'sentinel down-after-milliseconds main 3000',
        'sentinel failover-timeout main 5000',
      ],
      '--sentinel',
    );
    await waitUntil('the Sentinel knows the replica', async () =>
      String(await sentinel.call('sentinel', 'replicas', 'main')).includes('master-link-status,ok'),
    );
  });
  const config = { providerClass: 'redis', 'redis.sentinels': group.nodes[2].address, 'redis.masterName': 'main' };
  return { ...group, config };
}

export async function waitForReplica(master: RedisNode): Promise<void> {
  await waitUntil('the replica is in step', async () => (await master.call('wait', 1, 100)) === 1);
}

function addressesOf(nodes: readonly RedisNode[]): string {
  return nodes.map((node) => node.address).join(',');
}
