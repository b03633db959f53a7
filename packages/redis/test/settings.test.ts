import { createProvider } from '@statekeep/core';
import { recordableConfig } from '@statekeep/core/for-packages';
import { RedisStateStoreProvider, useRedisDBStateStore } from '../src';

const SECRET = 'hunter2';
const configOf = (redis) => ({ providerClass: RedisStateStoreProvider, queryName: 'q', redis });

test('useRedisDBStateStore sets only what it is given', () => {
  expect(useRedisDBStateStore()).toEqual({ providerClass: 'redis' });
  expect(useRedisDBStateStore('cache', 6380, 'app')).toEqual({
    providerClass: 'redis',
    'redis.host': 'cache',
    'redis.port': 6380,
    'redis.prefix': 'app',
  });
});

// Each of these is refused before anything connects.
test.each([
  [{ hots: 'a' }, /nearest known key is redis\.host/],
  [{ port: 0 }, /redis\.port must be/],
  [{ host: 'a:6379' }, /redis\.host must be a host name/],
  [{ host: `redis://:${SECRET}@a` }, /goes in redis\.url/],
  [{ url: `http://:${SECRET}@a` }, /redis\.url must be a URL/],
  [{ url: `redis://:${SECRET}/x@a` }, /redis\.url must be a URL/],
  [{ url: `redis://a?password=${SECRET}` }, /with no query/],
  [{ url: `redis://:${SECRET}%zz@a` }, /redis\.url must be a URL/],
  [{ url: 'redis://a', host: 'b' }, /redis\.url and redis\.host disagree/],
  [{ url: `redis://:${SECRET}@a`, password: 'other' }, /redis\.url and redis\.password disagree/],
  [{ url: 'rediss://a', tls: 'false' }, /asks for TLS/],
  [{ cluster: 'a:1,' }, /redis\.cluster must be a list/],
  [{ cluster: true }, /redis\.cluster must be a list/],
  [{ cluster: [] }, /redis\.cluster must be a list/],
  [{ cluster: ['a:70000'] }, /redis\.cluster must be a list/],
  [{ cluster: `redis://:${SECRET}@a` }, /redis\.cluster must be a list/],
  [{ cluster: 'a', host: 'b' }, /redis\.host and redis\.cluster both/],
  [{ cluster: 'a', sentinels: 'b' }, /redis\.cluster and redis\.sentinels both/],
  [{ cluster: 'a', db: 1 }, /only database 0/],
  [{ sentinels: 'a' }, /needs redis\.masterName/],
  [{ sentinelPassword: SECRET }, /needs redis\.sentinels/],
  [{ tls: 'maybe' }, /redis\.tls must be/],
  [{ client: { password: SECRET } }, /client from ioredis/],
  [{ waitForReplicas: -1 }, /redis\.waitForReplicas must be/],
])('%j is INVALID_CONFIG', async (redis, message) => {
  const error = await createProvider(configOf(redis)).catch((error) => error);
  expect(error).toMatchObject({ code: 'INVALID_CONFIG', message: expect.stringMatching(message) });
  expect(error.message).not.toContain(SECRET);
});

test('state with no name is refused', async () => {
  await expect(createProvider(useRedisDBStateStore())).rejects.toThrow(/Set queryName, stateId or redis\.prefix/);
});

test.each([
  [
    { host: 'a', port: '1', db: 2, username: 'u', password: SECRET, prefix: 'p' },
    { host: 'a', port: '1', db: 2, username: 'u', prefix: 'p' },
  ],
  [{ url: `rediss://u:${SECRET}@[::1]:7/2` }, { url: 'rediss://u@[::1]:7/2' }],
  [{ url: new URL(`redis://:${SECRET}@a`) }, { url: 'redis://a' }],
  [{ url: 'redis://u@a', password: SECRET }, { url: 'redis://u@a' }],
  [{ tls: { passphrase: SECRET } }, { tls: true }],
  [{ cluster: ['a', { host: '::1', port: 2, password: SECRET }] }, { cluster: 'a:6379,[::1]:2' }],
  [
    { sentinels: 'a, b:1', masterName: 'm', sentinelPassword: SECRET },
    { sentinels: 'a:26379,b:1', masterName: 'm' },
  ],
])('a checkpoint records where %j is, and no secret', async (redis, expected) => {
  const recorded = await recordableConfig(configOf(redis));
  expect(recorded).toMatchObject(Object.fromEntries(Object.entries(expected).map(([k, v]) => [`redis.${k}`, v])));
  expect(JSON.stringify(recorded)).not.toContain(SECRET);
  expect(await recordableConfig(recorded)).toEqual(recorded);
});
