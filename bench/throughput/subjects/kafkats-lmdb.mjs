// Concurrent calls, which LMDB gathers into one transaction, and a flush for each batch. No versions and no abort.
import { lmdb } from '@kafkats/flow-state-lmdb';
import { countIn, textOf } from '../workload.mjs';

const text = { encode: (value) => Buffer.from(value), decode: (bytes) => bytes.toString() };

export async function open({ folder }) {
  const provider = lmdb({ stateDir: `${folder}/state` });
  const store = provider.createKeyValueStore('state', { keyCodec: text, valueCodec: text });
  const write = async (keys, valueAt) => {
    await Promise.all(keys.map((key, i) => store.put(key, valueAt(i))));
    await store.flush();
  };
  return {
    load: (keys) => write(keys, () => textOf(0)),
    async update(keys) {
      const counts = (await Promise.all(keys.map((key) => store.get(key)))).map(countIn);
      await write(keys, (i) => textOf(counts[i] + 1));
      return counts.reduce((a, b) => a + b, 0);
    },
    close: () => provider.close(),
  };
}
