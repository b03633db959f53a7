// Joins orders to their payments. An order comes each millisecond, and is kept for the ten minutes in which it may be paid.
import assert from 'node:assert';
import { foreachBatchSink, stream } from '@statekeep/engine';
import { report, request } from '../measure.mjs';
import { configIn } from '../throughput/subjects/statekeep.mjs';

const KEPT_MS = 600_000;
const PAID_AFTER_MS = 240_000;

const { folder, config, rows } = request();
const orders = rows / 2;

function generated(name, rowsPerBatch, rowAt) {
  return {
    name,
    async open() {
      let next = 0;
      return {
        async next() {
          if (next >= orders) return undefined;
          const batch = Array.from({ length: Math.min(rowsPerBatch, orders - next) }, () => rowAt(next++));
          return { rows: batch, offset: next };
        },
      };
    },
  };
}

const keyed = (source) =>
  stream(source)
    .withWatermark((row) => row.at, '1 second')
    .groupByKey((row) => row.order);
// The orders come twice as fast, so they have to be held back.
const placed = generated('orders', 10_000, (i) => ({ order: `order-${i}`, at: i, customer: i % 9973, item: 'book' }));
const paid = generated('payments', 5000, (i) => ({ order: `order-${i}`, at: i + PAID_AFTER_MS, cents: i % 5000 }));

let [matches, mostEntries] = [0, 0];
const start = performance.now();
const query = await keyed(placed)
  .join(keyed(paid), { within: { before: 0, after: KEPT_MS } })
  .start({
    ...configIn(folder, config),
    trigger: 'availableNow',
    sink: foreachBatchSink((joined) => (matches += joined.length)),
  });
await query.on('progress', ({ numKeys }) => (mostEntries = Math.max(mostEntries, numKeys))).awaitTermination();
assert.equal(matches, orders);
report({ rate: (1000 * rows) / (performance.now() - start), mostEntries });
