import path from 'node:path';
import { createProvider } from '@statekeep/core';
import { countIn, textOf } from '../workload.mjs';

/** Default settings, but for the place where state is kept. */
export function configIn(folder, config) {
  return {
    queryName: path.basename(folder),
    checkpointLocation: path.join(folder, 'checkpoint'),
    'rocksdb.localDir': path.join(folder, 'local'),
    ...config,
  };
}

export async function open({ folder, config, partitions = 1 }) {
  const provider = await createProvider(configIn(folder, config));
  const inPartitions = async (keys, work) => {
    if (partitions === 1) return provider.transact({}, (store) => work(store, keys));
    const groups = Array.from({ length: partitions }, () => []);
    for (const key of keys) groups[key.slice(-6) % partitions].push(key);
    const sums = await Promise.all(
      groups.map((group, partitionId) => provider.transact({ partitionId }, (store) => work(store, group))),
    );
    return sums.reduce((a, b) => a + b);
  };
  return {
    load: (all) => inPartitions(all, (store, keys) => store.putMany(keys.map((key) => [key, textOf(0)]))),
    update: (all) =>
      inPartitions(all, async (store, keys) => {
        const counts = (await store.getMany(keys)).map(countIn);
        await store.putMany(keys.map((key, i) => [key, textOf(counts[i] + 1)]));
        return counts.reduce((a, b) => a + b, 0);
      }),
    close: () => provider.close(),
  };
}
