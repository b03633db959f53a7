import { runChild, withFolder } from '../measure.mjs';
import { withRedis } from '../servers.mjs';
import { figure, printTable } from '../table.mjs';

const ROCKSDB = { providerClass: 'rocksdb' };

/** Prints some figures at two sizes, and how much each grew. */
async function atBothSizes(title, sizes, figures, measure) {
  const [small, large] = [await measure(sizes[0]), await measure(sizes[1])];
  const rows = Object.entries(figures).map(([name, label]) => [
    label,
    figure(small[name]),
    figure(large[name]),
    `${(large[name] / small[name]).toFixed(2)}×`,
  ]);
  printTable([title, ...sizes.map(figure), 'Growth'], rows);
}

const updating = (folder, workload, more) =>
  runChild('throughput/child.mjs', { subject: 'statekeep', folder, config: ROCKSDB, workload, ...more });
const operations = (keys, config) =>
  withFolder((folder) => runChild('growth/operations.mjs', { folder, config, keys }));
const OPERATIONS = { commitMs: 'One-key commit, ms', sweepMs: 'Sweep of 1,000 keys, ms', rangeMs: '100-key range, ms' };

export const studies = {
  size: ({ keys, batches }) =>
    atBothSizes(
      'RocksDB, keys',
      [keys, 10 * keys],
      {
        batchMs: 'Batch, ms',
        peakMiB: 'Peak memory, MiB',
        stallMs: 'Longest event-loop stall, ms',
        restartMs: 'Restart, ms',
      },
      (size) =>
        withFolder(async (folder) => {
          // A larger store goes longer between snapshots, so its run is longer.
          const run = await updating(folder, { keys: size, batches: size === keys ? batches : 5 * batches });
          return { ...(await runChild('growth/restart.mjs', { folder, config: ROCKSDB })), ...run };
        }),
    ),

  async operations({ keys }) {
    await atBothSizes('RocksDB, keys', [keys, 10 * keys], OPERATIONS, (size) => operations(size, ROCKSDB));
    await atBothSizes('Redis, keys', [Math.max(keys / 10, 100_000), keys], OPERATIONS, (size) =>
      withRedis((config) => operations(size, config)),
    );
  },

  partitions: ({ keys, batches }) =>
    atBothSizes('RocksDB, partitions', [8, 200], { peakMiB: 'Peak memory, MiB', batchMs: 'Batch, ms' }, (partitions) =>
      withFolder((folder) => updating(folder, { keys, batches: batches / 2 }, { partitions })),
    ),

  async holds({ keys }) {
    const holds = await withRedis((config) => runChild('growth/redis-holds.mjs', { config, keys }));
    printTable(
      ['Redis, one commit of', 'Script calls', 'Median ms', '95th percentile', 'Longest'],
      [[`${figure(keys)} new keys`, ...['calls', 'medianMs', 'p95Ms', 'longestMs'].map((name) => figure(holds[name]))]],
    );
  },

  async churn({ churnSeconds: seconds }) {
    const { peaks, written, stallMs } = await withFolder((folder) => runChild('growth/churn.mjs', { folder, seconds }));
    const figures = { memoryMiB: 'Memory, MiB', diskMiB: 'Disk, MiB', handles: 'File handles' };
    printTable(
      ['Churn, peak in the period to', ...peaks.map((_, i) => `${((i + 1) * seconds) / peaks.length} s`)],
      Object.entries(figures).map(([name, label]) => [label, ...peaks.map((peak) => figure(peak[name]))]),
    );
    console.log(`${figure(written)} keys were written. The longest event-loop stall was ${figure(stallMs)} ms.\n`);
  },
};
