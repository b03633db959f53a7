// An append and a look-up on a small collection and on a large one. The two take turns in one process.
import assert from 'node:assert';
import { createProvider, listState, mapState } from '@statekeep/core';
import { median, report, request } from '../measure.mjs';
import { configIn } from '../throughput/subjects/statekeep.mjs';
import { keyOf, textOf } from '../throughput/workload.mjs';

const ROUNDS = 200;
const ITEMS_PER_COMMIT = 10_000;

const { folder, config, sizes } = request();
// A cache would hold all of the small map, and hide what a look-up costs there.
const provider = await createProvider(configIn(folder, { ...config, cacheBytes: 0 }));
const [list, map] = [listState(), mapState()];
const idOf = (size) => ({ storeName: `of-${size}` });

for (const size of sizes) {
  for (let from = 0; from < size; from += ITEMS_PER_COMMIT) {
    const indexes = Array.from({ length: Math.min(ITEMS_PER_COMMIT, size - from) }, (_, i) => from + i);
    await provider.transact(idOf(size), async (store) => {
      await list.of(store, 'list').append(...indexes.map(textOf));
      await Promise.all(indexes.map((i) => map.of(store, 'map').put(keyOf(i), textOf(i))));
    });
  }
}
await provider.doMaintenance();

async function timed(work) {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

const OPERATIONS = {
  appendMs: (size) => timed(() => provider.transact(idOf(size), (store) => list.of(store, 'list').append(textOf(0)))),
  putMs: (size, index) =>
    timed(() =>
      provider.transact(idOf(size), (store) => map.of(store, 'map').put(`${keyOf(index)}+${performance.now()}`, '')),
    ),
  async lookUpMs(size, index) {
    const store = await provider.getReadStore(idOf(size));
    return timed(async () => assert.equal(await map.of(store, 'map').get(keyOf(index)), textOf(index)));
  },
};

const figures = sizes.map(() => ({}));
for (const [name, operation] of Object.entries(OPERATIONS)) {
  const times = sizes.map(() => []);
  for (let round = 0; round < ROUNDS; round++)
    for (const [i, size] of sizes.entries()) times[i].push(await operation(size, (round * 611_953) % size));
  times.forEach((each, i) => (figures[i][name] = median(each)));
}
await provider.close();
report({ figures });
