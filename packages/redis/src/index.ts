import {
  BackendProvider,
  readCoreSettings,
  readSettings,
  serverStateName,
  type Config,
  type SettingTypes,
} from '@statekeep/core';
import { connect } from './connect';
import { KeyNames } from './key-names';
import { RedisBackend } from './redis-backend';
import { checkServers } from './server-checks';
import { REDIS_KEYS } from './settings';

/** State on a Redis server, on the master that Sentinels name, or spread over a Cluster. */
export class RedisStateStoreProvider extends BackendProvider {
  static readonly apiVersion = 1;
  static readonly configNamespace = 'redis';
  static readonly configKeys: SettingTypes = REDIS_KEYS;

  static async create(config: Config): Promise<RedisStateStoreProvider> {
    const settings = readCoreSettings(config);
    const redis = readSettings(config, 'redis', REDIS_KEYS);
    const names = new KeyNames(serverStateName(settings, 'redis', redis.prefix));
    const connection = await connect(redis, settings.timeoutMs, (client) => checkServers(client, redis));
    return new RedisStateStoreProvider(new RedisBackend(connection, names, redis.waitForReplicas ?? 0), settings);
  }
}

/** The config that picks this backend. Whatever is left out keeps its default. */
export function useRedisDBStateStore(host?: string, port?: number | string, prefix?: string): Config {
  return {
    providerClass: 'redis',
    ...(host !== undefined && { 'redis.host': host }),
    ...(port !== undefined && { 'redis.port': port }),
    ...(prefix !== undefined && { 'redis.prefix': prefix }),
  };
}
