// Small operations on a store of a given size. Key i is touched at millisecond i, so each second makes 1,000 fall due.
import assert from 'node:assert';
import { createProvider } from '@statekeep/core';
import { median, report, request } from '../measure.mjs';
import { configIn } from '../throughput/subjects/statekeep.mjs';
import { keyOf, textOf } from '../throughput/workload.mjs';

const ROUNDS = 50;
const EXPIRY_MS = 100_000_000;

const { folder, config, keys } = request();
const provider = await createProvider(
  configIn(folder, { ...config, stateExpirySecs: EXPIRY_MS / 1000, strictExpire: true }),
);
function* entries() {
  for (let i = 0; i < keys; i++) yield { key: keyOf(i), value: textOf(0), touchedAt: i };
}
await provider.restore({}, 1, entries());
await provider.doMaintenance();

async function medianMs(operation) {
  const times = [];
  for (let round = 0; round < ROUNDS; round++) {
    const start = performance.now();
    await operation(round, Math.floor(keys * (0.6 + (0.3 * round) / ROUNDS)));
    times.push(performance.now() - start);
  }
  return median(times);
}

const commitMs = await medianMs((_, index) =>
  provider.transact({}, (store) => store.put(keyOf(index), textOf(1)), { now: keys }),
);

const rangeMs = await medianMs(async (_, index) => {
  const store = await provider.getReadStore({}, undefined, { now: keys });
  const found = [];
  for await (const entry of store.iterator({ gte: keyOf(index), lt: keyOf(index + 100) })) found.push(entry);
  assert.equal(found.length, 100);
});

const sweepMs = await medianMs(async (round) => {
  let swept = 0;
  await provider.transact({}, (store) => store.commit({ onExpire: () => swept++ }), {
    now: EXPIRY_MS + 1000 * round + 999,
  });
  assert.equal(swept, 1000);
});

await provider.close();
report({ commitMs, rangeMs, sweepMs });
