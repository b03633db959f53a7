// New keys arrive without end and expire, so the state stays the same size. Nothing else may grow either.
import assert from 'node:assert';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { createProvider } from '@statekeep/core';
import { report, request } from '../measure.mjs';
import { configIn } from '../throughput/subjects/statekeep.mjs';
import { BATCH_SIZE, keyOf, textOf } from '../throughput/workload.mjs';
import { MIB, openHandles, usageOf } from './resources.mjs';

const PERIODS = 5;

const { folder, seconds } = request();
// Each batch is one second of the store's time, which keeps about half a million keys alive.
const provider = await createProvider(configIn(folder, { providerClass: 'rocksdb', stateExpirySecs: 40 }));

const stalls = monitorEventLoopDelay({ resolution: 5 });
stalls.enable();
const peaks = Array.from({ length: PERIODS }, () => ({ memoryMiB: 0, diskMiB: 0, handles: 0 }));
const start = performance.now();
let batch = 0;
for (let elapsed = 0; elapsed < seconds; elapsed = (performance.now() - start) / 1000, batch++) {
  const entries = Array.from({ length: BATCH_SIZE }, (_, i) => [
    keyOf(((batch * BATCH_SIZE + i) * 611_953) % 899_999_999),
    textOf(0),
  ]);
  await provider.transact({}, (store) => store.putMany(entries), { now: 1000 * batch });
  if (batch % 5 > 0) continue;
  const peak = peaks[Math.floor((PERIODS * elapsed) / seconds)];
  const sample = {
    memoryMiB: process.memoryUsage.rss() / MIB,
    diskMiB: usageOf(folder).bytes / MIB,
    handles: openHandles(),
  };
  for (const name of Object.keys(peak)) peak[name] = Math.max(peak[name], sample[name]);
}
stalls.disable();
const { numKeys } = await provider.describe({});
assert(batch < 40 || (numKeys >= 40 * BATCH_SIZE && numKeys <= 61 * BATCH_SIZE), `${numKeys} keys are alive`);
await provider.close();
report({ peaks, written: batch * BATCH_SIZE, stallMs: stalls.max / 1e6 });
