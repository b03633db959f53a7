import type { ConnectionOptions } from 'node:tls';
import { setting, type SettingValues } from '@statekeep/core';
import type { Cluster, Redis } from 'ioredis';
import { formatAddresses, parseAddresses, parseHost, parseUrl, withoutPassword } from './addresses';

export type Client = Redis | Cluster;

const url = {
  expected: 'a URL such as redis://user:password@host:6379/0, or rediss://… for TLS, with no query',
  parse: parseUrl,
  secret: true,
  recorded: withoutPassword,
};

function addresses(defaultPort: number) {
  return {
    expected: `a list of addresses such as one:${defaultPort},two:${defaultPort}`,
    parse: (raw: unknown) => parseAddresses(raw, defaultPort),
    recorded: formatAddresses,
  };
}

const tls = {
  expected: 'true, false or the options of tls.connect',
  parse: (raw: unknown) =>
    typeof raw === 'object' && raw !== null ? (raw as ConnectionOptions) : setting.boolean.parse(raw),
  secret: true,
  recorded: (value: ConnectionOptions | boolean) => value !== false,
};

// The client may come from another copy of ioredis, so `instanceof` will not do.
const client = {
  expected: 'a Redis or Cluster client from ioredis',
  parse: (raw: unknown) =>
    typeof raw === 'object' && raw !== null && 'sendCommand' in raw && 'isCluster' in raw ? (raw as Client) : undefined,
  secret: true,
};

export const REDIS_KEYS = {
  host: { expected: 'a host name or an IP address, with no port (a URL goes in redis.url)', parse: parseHost },
  port: setting.integer(1, 65_535),
  url,
  db: setting.integer(0),
  username: setting.text,
  password: setting.secret(setting.text),
  tls,
  cluster: addresses(6379),
  sentinels: addresses(26_379),
  masterName: setting.text,
  sentinelUsername: setting.text,
  sentinelPassword: setting.secret(setting.text),
  client,
  prefix: setting.text,
  allowEviction: setting.boolean,
  waitForReplicas: setting.integer(0),
};

export type RedisSettings = SettingValues<typeof REDIS_KEYS>;
