// Takes a state of 300 MB through all that can be done to it, and prints what it found. It is run with a heap of 200 MB.
const assert = require('node:assert/strict');
const { createProvider } = require('@statekeep/core');

const { config, shape } = JSON.parse(process.argv[2]);
const [ID, COPY] = [{}, { storeName: 'copy' }];
const SMALL_KEYS = 700;
const BYTES = 300_000_000;
const COMMITS = 60;

async function main() {
  let now = 0;
  const open = (more) =>
    createProvider({
      ...config,
      minBatchesToRetain: 100,
      stateExpirySecs: 10,
      strictExpire: true,
      clock: () => now,
      ...more,
    });
  let provider = await open();
  const keyBytes = shape === 'large keys' ? provider.capabilities.maxKeyBytes : 8;
  const valueBytes = shape === 'large keys' ? 8 : 500_000;
  const perCommit = Math.ceil(BYTES / COMMITS / (keyBytes + valueBytes));
  const large = COMMITS * perCommit;
  const keyOf = (i) => `z${String(i).padStart(6, '0')}`.padEnd(keyBytes, '.');
  const valueOf = (i) => `${i}`.padEnd(valueBytes, '.');
  const isWhole = (key, value) => (key.startsWith('z') ? value === valueOf(parseInt(key.slice(1), 10)) : value === 0);

  const peaks = {};
  async function step(name, work) {
    const start = performance.now();
    await work();
    peaks[name] = { rssMb: process.resourceUsage().maxRSS >> 10, ms: Math.round(performance.now() - start) };
    if (process.env.STATEKEEP_VERBOSE) console.error(name, peaks[name]);
  }
  async function assertCount(expected, version, id = ID) {
    let count = 0;
    for await (const [key, value] of (await provider.getReadStore(id, version)).iterator())
      count += Number(isWhole(key, value));
    assert.equal(count, expected);
  }
  const latest = async () => (await provider.versions(ID)).latest;
  const rewindTo = async (version) => (await provider.getStore(ID, version, { rewind: true })).commit();

  await step('write', async () => {
    await provider.transact(ID, (store) => store.putMany(Array.from({ length: SMALL_KEYS }, (_, i) => [`a${i}`, 0])));
    for (let i = 0; i < large;)
      await provider.transact(ID, (store) =>
        store.putMany(Array.from({ length: perCommit }, () => [keyOf(i), valueOf(i++)])),
      );
  });
  const [all, full] = [SMALL_KEYS + large, await latest()];
  await step('iterate', () => assertCount(all));
  await step('snapshot', () => provider.doMaintenance());
  await step('reopen', async () => {
    await provider.close();
    provider = await open(config.checkpointLocation && { 'rocksdb.localDir': `${config['rocksdb.localDir']}-new` });
    await assertCount(all);
    assert.deepEqual(await provider.verify(ID), []);
  });
  await step('restore', async () => {
    await provider.restore(COPY, 1, (await provider.getReadStore(ID)).entries());
    assert.equal((await provider.describe(COPY)).numKeys, all);
    await provider.drop(COPY);
  });
  await step('sweep', async () => {
    now = 10_000;
    let swept = 0;
    for (let next = now; next <= now;) {
      const store = await provider.getStore(ID);
      await store.commit({ onExpire: (key, value) => (swept += Number(isWhole(key, value))) });
      next = (await store.metrics()).nextSweepAt ?? Infinity;
    }
    assert.deepEqual([swept, (await provider.describe(ID)).numKeys], [all, 0]);
    now = 0;
  });
  await step('iterate an older version', () => assertCount(all, full));
  await step('changes', async () => {
    const counts = { put: 0, expired: 0 };
    for await (const { key, value, expired } of provider.changes(ID, 1))
      if (expired || isWhole(key, value)) counts[expired ? 'expired' : 'put']++;
    assert.deepEqual(counts, { put: all, expired: all });
  });
  await step('rewind', async () => {
    await rewindTo(full);
    await assertCount(all);
  });
  if (shape !== 'large keys') {
    await step('remove all in one commit', async () => {
      await provider.transact(ID, (store) => store.removeMany(Array.from({ length: large }, (_, i) => keyOf(i))));
      await assertCount(SMALL_KEYS);
    });
  }
  await provider.close();
  console.log(JSON.stringify(peaks));
}

main().catch((error) => {
  console.error(error);
  process.exit(1);
});
