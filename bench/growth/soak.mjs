// Usage: node bench/growth/soak.mjs [minutes]
// A query whose keys keep changing runs beside a provider whose stores come and go. Neither's state grows, so nothing else may.
import assert from 'node:assert';
import path from 'node:path';
import { setTimeout } from 'node:timers/promises';
import v8 from 'node:v8';
import vm from 'node:vm';
import { createProvider } from '@statekeep/core';
import { count, foreachBatchSink, stream, sum } from '@statekeep/engine';
import { median, withFolder } from '../measure.mjs';
import { figure, printTable } from '../table.mjs';
import { configIn } from '../throughput/subjects/statekeep.mjs';
import { MIB, openHandles, usageOf } from './resources.mjs';

const minutes = Number(process.argv[2] ?? 30);
assert(minutes >= 1, 'Give the number of minutes, from 1 up.');

const BATCH_MS = 1500;
const ROWS_PER_BATCH = 200;
const ROWS_PER_USER = 4;
const LIVE_STORES = 5;
const ENTRIES_PER_STORE = 50;
const SAMPLES = 60;
/** The default cache would take hours to fill at this pace, and would look like a leak until then. */
const CONFIG = { providerClass: 'rocksdb', cacheBytes: 2 * MIB };
const FILLER = '.'.repeat(400);

v8.setFlagsFromString('--expose-gc');
const collectGarbage = vm.runInNewContext('gc');
const start = performance.now();
const isOver = () => performance.now() - start >= minutes * 60_000;

function clicksOf({ batch, at }) {
  return Array.from({ length: ROWS_PER_BATCH }, (_, i) => {
    const id = batch * ROWS_PER_BATCH + i;
    return { id, user: Math.floor(id / ROWS_PER_USER), at };
  });
}

const clicks = {
  name: 'clicks',
  async open() {
    let batch = 0;
    return {
      async next() {
        const offset = { batch: batch++, at: Date.now() };
        return { rows: clicksOf(offset), offset };
      },
      replay: async (offset) => clicksOf(offset),
    };
  },
};

/** Ids are forgotten by expiry, visits end by a timeout, and windows close by the watermark. */
async function runQuery(folder) {
  const totals = { rows: 0, expired: 0, visits: 0, clicks: 0 };
  const query = await stream(clicks)
    .dropDuplicates((click) => click.id)
    .groupByKey((click) => click.user)
    .mapWithState(
      (user, click, visit) => {
        if (visit.isTimingOut()) return { page: user % 20, clicks: visit.get().clicks, at: visit.get().at };
        visit.update({ clicks: (visit.getOption()?.clicks ?? 0) + 1, at: click.at, filler: FILLER });
        return undefined;
      },
      { timeout: '3 seconds' },
    )
    .withWatermark((visit) => visit.at, '2 seconds')
    .groupByKey((visit) => visit.page)
    .window({ size: '4 seconds' })
    .aggregate({ visits: count(), clicks: sum((visit) => visit.clicks) }, { outputMode: 'append' })
    .start({
      ...configIn(folder, { ...CONFIG, stateExpirySecs: 20 }),
      partitions: 2,
      trigger: { intervalMs: BATCH_MS },
      stopOnSignals: false,
      sink: foreachBatchSink((windows) => {
        for (const window of windows) {
          totals.visits += window.visits;
          totals.clicks += window.clicks;
        }
      }),
    });
  query.on('progress', ({ inputRows, expiredKeys }) => {
    totals.rows += inputRows;
    totals.expired += expiredKeys;
    if (isOver()) void query.stop();
  });
  await query.awaitTermination();

  assert.equal(totals.clicks, ROWS_PER_USER * totals.visits, 'A visit has lost clicks');
  assert(totals.rows - totals.clicks <= 20 * ROWS_PER_BATCH, 'Windows are missing');
  assert(totals.rows - totals.expired <= 40 * ROWS_PER_BATCH, 'Ids do not expire');
  return totals;
}

/** Each store has a new name. It is filled, drained as a queue some time later, dropped and released. */
async function runStores(folder) {
  const provider = await createProvider(configIn(folder, CONFIG));
  const entries = Array.from({ length: ENTRIES_PER_STORE }, (_, i) => [i, FILLER]);
  let made = 0;
  for (; !isOver(); await setTimeout(BATCH_MS)) {
    await provider.transact({ storeName: `passing-${made++}` }, (store) => store.putMany(entries));
    if (made <= LIVE_STORES) continue;
    const id = { storeName: `passing-${made - LIVE_STORES - 1}` };
    await provider.transact(id, async (store) => {
      for (let taken = 0; taken < 5; taken++) {
        for await (const [key] of store.iterator({ limit: 1 })) {
          assert.equal(key, taken);
          await store.remove(key);
        }
      }
    });
    await provider.drop(id);
    await provider.release(id);
  }
  assert.equal((await provider.listStores()).length, LIVE_STORES);
  await provider.close();
  return made;
}

async function sample(folders) {
  const usageIn = (name) => folders.reduce((total, folder) => usageOf(path.join(folder, name), total), undefined);
  const samples = [];
  for (let i = 0; i < SAMPLES; i++) {
    await setTimeout(Math.max(0, start + ((i + 0.5) * minutes * 60_000) / SAMPLES - performance.now()));
    collectGarbage();
    const { heapUsed, rss } = process.memoryUsage();
    const [checkpoints, copies] = [usageIn('checkpoint'), usageIn('local')];
    samples.push({
      'Heap after GC, MiB': heapUsed / MIB,
      'Resident memory, MiB': rss / MIB,
      'Checkpoint files and folders': checkpoints.files,
      'Checkpoints, MiB': checkpoints.bytes / MIB,
      'Working copy files and folders': copies.files,
      'Working copies, MiB': copies.bytes / MIB,
      'Open handles': openHandles(),
    });
  }
  return samples;
}

await withFolder(async (root) => {
  const folders = ['query', 'stores'].map((name) => path.join(root, name));
  const [totals, stores, samples] = await Promise.all([runQuery(folders[0]), runStores(folders[1]), sample(folders)]);
  const thirds = [0, 1, 2].map((third) => samples.slice((third * SAMPLES) / 3, ((third + 1) * SAMPLES) / 3));
  printTable(
    [
      `Soak of ${minutes} minutes`,
      'First third, median',
      'Peak',
      'Second third, median',
      'Peak',
      'Last third, median',
      'Peak',
    ],
    Object.keys(samples[0]).map((name) => [
      name,
      ...thirds
        .map((third) => third.map((one) => one[name]))
        .flatMap((values) => [figure(median(values)), figure(Math.max(...values))]),
    ]),
  );
  const { user, system } = process.cpuUsage();
  const share = (user + system) / 1000 / (performance.now() - start);
  console.log(
    `${figure(totals.rows)} rows made ${figure(totals.visits)} visits, ${figure(totals.expired)} keys expired, and ${figure(stores)} stores came and went, on ${figure(100 * share)}% of a core.`,
  );
});
