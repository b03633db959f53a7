// Our side of `aggregate` in jobs.py: the same files, the same warm-up, and update mode into a sink that does nothing.
import path from 'node:path';
import { count, fileSource, foreachBatchSink, max, stream, sum } from '@statekeep/engine';
import { read } from '@statekeep/tools';
import { report, request } from '../measure.mjs';
import { peakMiB } from '../peak-memory.cjs';

const DAY_MS = 86_400_000;
const { folder, input, batchRows } = request();
const config = { 'rocksdb.localDir': path.join(folder, 'local') };

async function runToEnd(source, checkpointLocation) {
  const start = performance.now();
  const select = ['date', 'delay', 'origin', 'destination'];
  const delay = (flight) => Number(flight.delay);
  const query = await stream(fileSource(source, { maxRowsPerBatch: batchRows, select }))
    .groupByKey(({ origin, destination, date }) => [origin, destination, Math.floor(date / DAY_MS)])
    .aggregate({ flights: count(), delay: sum(delay), longest: max(delay) })
    .start({
      ...config,
      providerClass: 'rocksdb',
      checkpointLocation,
      partitions: 2,
      trigger: 'availableNow',
      sink: foreachBatchSink(() => {}),
    });
  await query.awaitTermination();
  return (performance.now() - start) / 1000;
}

await runToEnd(path.join(input, 'warm-up'), path.join(folder, 'warm-up'));
const checkpoint = path.join(folder, 'checkpoint');
const seconds = await runToEnd(path.join(input, 'input'), checkpoint);
const peak = peakMiB();

const totals = [0, 0, 0, 0];
for await (const { value } of read(checkpoint, { config }))
  [1, value.flights, value.delay, value.longest].forEach((n, i) => (totals[i] += n));
report({ rate: totals[1] / seconds, peakMiB: peak, totals });
