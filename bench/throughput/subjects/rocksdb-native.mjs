// Sorted keys, small blocks and memtables, no block cache, reads on several threads, presized batches and values changed in place.
// No versions, and no write is synced.
import RocksDB from 'rocksdb-native';
import { inCalls, VALUE_BYTES } from '../workload.mjs';

export async function open({ folder }) {
  const db = new RocksDB(folder, {
    tableBlockSize: 4096,
    blockCache: false,
    tableCacheIndexAndFilterBlocks: false,
    writeBufferSize: 16 * 2 ** 20,
  });
  await db.ready();
  const read = (keys) => {
    const batch = db.read({ capacity: keys.length, autoDestroy: true });
    const reads = keys.map((key) => batch.get(key));
    batch.tryFlush();
    return Promise.all(reads);
  };
  const write = (keys, values) => {
    const batch = db.write({ capacity: keys.length, autoDestroy: true });
    keys.forEach((key, i) => batch.tryPut(key, values[i]));
    return batch.flush();
  };
  return {
    load: (keys) =>
      write(
        keys,
        keys.map(() => Buffer.alloc(VALUE_BYTES)),
      ),
    async update(names) {
      const keys = names.sort().map((name) => Buffer.from(name));
      const values = (await Promise.all(inCalls(keys).map(read))).flat();
      let sum = 0;
      for (const value of values) {
        const count = value.readUInt32LE(0);
        value.writeUInt32LE(count + 1);
        sum += count;
      }
      await write(keys, values);
      return sum;
    },
    close: () => db.close(),
  };
}
