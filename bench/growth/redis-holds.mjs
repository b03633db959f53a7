// How long each script call of one very large commit holds the server, by the server's own slow log.
import { createProvider } from '@statekeep/core';
import { Redis } from 'ioredis';
import { median, report, request } from '../measure.mjs';
import { keyOf, textOf } from '../throughput/workload.mjs';

const { config, keys } = request();
const redis = new Redis(config['redis.port'], config['redis.host']);
const provider = await createProvider({ ...config, queryName: 'holds' });
await provider.transact({}, (store) => store.put('first', 1));

const store = await provider.getStore({});
await store.putMany(Array.from({ length: keys }, (_, i) => [keyOf((i * 611_953) % keys), textOf(0)]));
await redis.config('SET', 'slowlog-log-slower-than', 100, 'slowlog-max-len', keys);
await store.commit();

const times = (await redis.slowlog('GET', -1))
  .filter(([, , , command]) => command.some((argument) => /^\+(entries|history)$/.test(argument)))
  .map(([, , micros]) => micros / 1000)
  .sort((a, b) => a - b);
await provider.close();
await redis.quit();
report({
  calls: times.length,
  medianMs: median(times),
  p95Ms: times[Math.floor(0.95 * times.length)],
  longestMs: times.at(-1),
});
