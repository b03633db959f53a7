// HMGET and HSET of 1,000 fields a call, all of a batch's calls in flight at once. A batch is not atomic.
import { Redis } from 'ioredis';
import { countIn, inCalls, textOf } from '../workload.mjs';

export async function open({ config }) {
  const redis = new Redis(config['redis.port'], config['redis.host']);
  const write = (pairs) => Promise.all(inCalls(pairs).map((some) => redis.hset('state', some.flat())));
  return {
    load: (keys) => write(keys.map((key) => [key, textOf(0)])),
    async update(keys) {
      const counts = (await Promise.all(inCalls(keys).map((some) => redis.hmget('state', some)))).flat().map(countIn);
      await write(keys.map((key, i) => [key, textOf(counts[i] + 1)]));
      return counts.reduce((a, b) => a + b, 0);
    },
    close: () => redis.quit(),
  };
}
