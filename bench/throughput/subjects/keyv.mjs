// getMany and setMany, through the factory that turns off Keyv's own key prefix. No versions and no abort.
import { createKeyv } from '@keyv/redis';
import { countIn, textOf } from '../workload.mjs';

export async function open({ config }) {
  const keyv = createKeyv(`redis://${config['redis.host']}:${config['redis.port']}`, { throwOnErrors: true });
  return {
    load: (keys) => keyv.setMany(keys.map((key) => ({ key, value: textOf(0) }))),
    async update(keys) {
      const counts = (await keyv.getMany(keys)).map(countIn);
      await keyv.setMany(keys.map((key, i) => ({ key, value: textOf(counts[i] + 1) })));
      return counts.reduce((a, b) => a + b, 0);
    },
    close: () => keyv.disconnect(),
  };
}
