import { StateStoreError, warn } from '@statekeep/core';
import type { Cluster, Redis } from 'ioredis';
import type { Client, RedisSettings } from './settings';

/** The first with script flags, on which a whole-or-nothing write to a full server depends. */
const MIN_VERSION = 7;

let warnedOfSnapshots = false;

/** Refuses a server that is too old, is not the kind that the config says, or may throw state away. It warns of one that a crash sets back. */
export async function checkServers(client: Client, { allowEviction = false }: RedisSettings): Promise<void> {
  // A cluster client knows its nodes only once it has answered something.
  if (client.isCluster) await client.ping();
  const masters = client.isCluster ? (client as Cluster).nodes('master') : [client as Redis];
  for (const info of await Promise.all(masters.map((master) => master.info()))) {
    const field = (name: string) => new RegExp(`^${name}:([\\w.-]+)`, 'm').exec(info)?.[1] ?? '';
    const version = field('redis_version');
    const mode = field('(?:redis|server)_mode');
    const policy = field('maxmemory_policy');
    if (parseInt(version) < MIN_VERSION) refuse(`The server is Redis ${version}. Use Redis ${MIN_VERSION} or later.`);
    if (mode === 'sentinel') refuse('The server is a Sentinel. Give its address in redis.sentinels.');
    if (mode === 'cluster' && !client.isCluster)
      refuse('The server is a node of a Redis Cluster. Give its address in redis.cluster.');
    // The volatile-* policies evict only keys with a TTL, and none of ours has one.
    if (policy.startsWith('allkeys-') && !allowEviction) {
      refuse(
        `Redis has maxmemory-policy ${policy}, which throws state away when memory is full. Set it to noeviction, or accept the risk with redis.allowEviction.`,
      );
    }
    if (field('aof_enabled') === '0' && !warnedOfSnapshots) {
      warnedOfSnapshots = true;
      warn(
        'Redis has appendonly no, so after a crash it is back at its last snapshot, or empty, and the commits since are lost. Set appendonly yes and appendfsync always.',
      );
    }
  }
}

function refuse(message: string): never {
  throw new StateStoreError('INVALID_CONFIG', message);
}
