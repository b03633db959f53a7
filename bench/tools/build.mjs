// Makes a checkpoint of 100-byte values by running a real query on RocksDB.
import { foreachBatchSink, stream } from '@statekeep/engine';
import { report, request } from '../measure.mjs';

const KEYS_PER_BATCH = 20_000;
const { keys, checkpointLocation, localDir } = request();

/** A multiplicative hash keeps the keys distinct, and scatters them as real ones are. */
const keyAt = (n) => `user-${(Math.imul(n, 0x9e3779b1) >>> 0).toString(16).padStart(8, '0')}`;

const numbers = {
  name: 'numbers',
  async open() {
    let taken = 0;
    return {
      async next() {
        const rows = Array.from({ length: Math.min(KEYS_PER_BATCH, keys - taken) }, () => taken++);
        return rows.length === 0 ? undefined : { rows, offset: taken };
      },
    };
  },
};

const query = await stream(numbers)
  .groupByKey(keyAt)
  .mapWithState((key, n, state) => state.update({ count: n, note: key.repeat(7).slice(0, 80) }))
  .start({
    ...{ providerClass: 'rocksdb', 'rocksdb.localDir': localDir, checkpointLocation, partitions: 4 },
    ...{ sink: foreachBatchSink(() => {}), trigger: 'availableNow' },
  });
await query.awaitTermination();
report({ lastBatchId: query.lastProgress.batchId });
