import assert from 'node:assert';
import { runChild, withFolder } from '../measure.mjs';
import { withAerospike, withRedis } from '../servers.mjs';
import { figure, judged, printTable } from '../table.mjs';
import { expectedSum } from '../throughput/workload.mjs';

const ROCKSDB = { providerClass: 'rocksdb' };

const atMostTwice = { text: '2× at most', holds: (small, large) => large <= 2 * small };
const under = (limit) => ({ text: `under ${figure(limit)}`, holds: (...both) => Math.max(...both) < limit });

/** Prints some figures at two sizes, how much each grew, and whether it keeps to its target. */
async function atBothSizes(title, sizes, figures, measure) {
  const [small, large] = [await measure(sizes[0]), await measure(sizes[1])];
  const rows = Object.entries(figures).map(([name, [label, target]]) => [
    label,
    figure(small[name]),
    figure(large[name]),
    `${(large[name] / small[name]).toFixed(2)}×`,
    target === undefined ? '' : judged(target.text, target.holds(small[name], large[name])),
  ]);
  printTable([title, ...sizes.map(figure), 'Growth', 'Target'], rows);
}

async function updating(folder, workload, more) {
  const report = await runChild('throughput/child.mjs', {
    subject: 'statekeep',
    folder,
    config: ROCKSDB,
    workload,
    ...more,
  });
  assert.equal(report.sum, expectedSum(workload), 'The counters are wrong');
  return report;
}

const operations = (keys, config) =>
  withFolder((folder) => runChild('growth/operations.mjs', { folder, config, keys }));
const OPERATIONS = {
  commitMs: ['One-key commit, ms', atMostTwice],
  sweepMs: ['Sweep of 1,000 keys, ms', atMostTwice],
  rangeMs: ['100-key range, ms', atMostTwice],
};

export const studies = {
  size: ({ keys, batches }) =>
    atBothSizes(
      'RocksDB, keys',
      [keys, 10 * keys],
      {
        batchMs: ['Batch, ms', atMostTwice],
        peakMiB: ['Peak memory, MiB', under(512e6 / 2 ** 20)],
        stallMs: ['Longest event-loop stall, ms'],
        afterKillMs: ['Restart after SIGKILL, ms', under(1000)],
        afterCloseMs: ['Restart after `close`, ms', under(1000)],
      },
      (size) =>
        withFolder(async (folder) => {
          // A larger store goes longer between snapshots, so its run is longer.
          const run = await updating(
            folder,
            { keys: size, batches: size === keys ? batches : 7 * batches },
            { crash: true },
          );
          const restart = async () => (await runChild('growth/restart.mjs', { folder, config: ROCKSDB })).restartMs;
          return { ...run, afterKillMs: await restart(), afterCloseMs: await restart() };
        }),
    ),

  async operations({ keys }) {
    await atBothSizes('RocksDB, keys', [keys, 10 * keys], OPERATIONS, (size) => operations(size, ROCKSDB));
    await atBothSizes('Redis, keys', [Math.max(keys / 10, 100_000), keys], OPERATIONS, (size) =>
      withRedis((config) => operations(size, config)),
    );
  },

  partitions: ({ keys, batches }) =>
    atBothSizes(
      'RocksDB, partitions',
      [8, 200],
      { peakMiB: ['Peak memory, MiB', atMostTwice], batchMs: ['Batch, ms'] },
      (partitions) => withFolder((folder) => updating(folder, { keys, batches: batches / 2 }, { partitions })),
    ),

  async collections({ keys }) {
    const sizes = [100, keys];
    const backends = {
      Memory: (use) => use({ providerClass: 'memory' }),
      RocksDB: (use) => use(ROCKSDB),
      Redis: withRedis,
      ...(process.env.STATEKEEP_AEROSPIKE_ADDRESS !== undefined && { Aerospike: withAerospike }),
    };
    const labels = {
      appendMs: ['Append and commit, ms', atMostTwice],
      lookUpMs: ['Map look-up, ms', atMostTwice],
      putMs: ['New map entry and commit, ms'],
    };
    for (const [name, withBackend] of Object.entries(backends)) {
      const { figures } = await withBackend((config) =>
        withFolder((folder) => runChild('growth/collections.mjs', { folder, config, sizes })),
      );
      await atBothSizes(`${name}, items`, sizes, labels, (size) => figures[sizes.indexOf(size)]);
    }
  },

  async join({ keys }) {
    const rows = 10 * keys;
    const run = await withFolder((folder) => runChild('growth/join.mjs', { folder, config: ROCKSDB, rows }));
    printTable(
      ['RocksDB, a join of', 'Rows a second', 'Most entries', 'Peak memory, MiB'],
      [[`${figure(rows)} rows`, ...[run.rate, run.mostEntries, run.peakMiB].map(figure)]],
    );
  },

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
