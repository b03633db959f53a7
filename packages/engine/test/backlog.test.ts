import { aggregator, count, foreachBatchSink, queueSource, stream, sum } from '@statekeep/engine';
import { DueEntries } from '../src/runtime/due-entries';
import { interceptingProvider } from './intercepting-provider';
import { newFolder, run, start, storedEntries } from './rig';

const KEYS = 200;
const LARGE = 'x'.repeat(200_000);
const keys = Array.from({ length: KEYS }, (_, i) => i);
const inTens = (rows) => Array.from({ length: rows.length / 10 }, (_, i) => rows.slice(10 * i, 10 * i + 10));
const large = aggregator({ name: 'large', initial: () => '', add: () => LARGE, result: (text) => text.length });

/** 40 MB of windows close at once, and a second operator adds them up. The row at 5 comes just before it would be late. */
function chained() {
  const batches = [...inTens(keys.map((key) => [key, 1])), [['closing', 100]], [[0, 5]], [[0, 6]]];
  return stream(queueSource(batches))
    .withWatermark(([, time]) => time, 0)
    .groupByKey(([key]) => key)
    .window({ size: 10 })
    .aggregate({ n: count(), large }, { outputMode: 'append' })
    .groupByKey(() => 'all')
    .window({ size: 20 })
    .aggregate({ windows: count(), rows: sum((row) => row.n) }, { outputMode: 'append' })
    .map(({ windows, rows }) => ({ windows, rows }));
}

const closedBy = (progress) => progress.map(({ operators }) => operators[0].removedKeys).filter(Boolean);

test('windows that are too large for one batch close over several, with the same result', async () => {
  const { output, progress } = await run(chained());
  expect(output.flat()).toEqual([{ windows: KEYS, rows: KEYS + 1 }]);
  expect(closedBy(progress)).toEqual([84, 84, 32]);
  expect(progress.map(({ lateRows }) => lateRows).filter(Boolean)).toEqual([1]);
});

test('where the batches are cut depends neither on the partitions nor on key order', async () => {
  async function* backwards(proceed) {
    const items = [];
    for await (const item of proceed()) items.unshift(item);
    yield* items;
  }
  const unordered = interceptingProvider({}, { capabilities: { ordered: false }, store: { iterator: backwards } });
  for (const config of [{ partitions: 1 }, { partitions: 7 }, { providerClass: unordered }])
    expect(closedBy((await run(chained(), config)).progress)).toEqual([84, 84, 32]);
});

test('a restart finishes a backlog before it takes new rows', async () => {
  const config = { checkpointLocation: newFolder(), trigger: 'availableNow' };
  const first = await start(chained(), config);
  first.query.on('progress', ({ operators }) => operators[0].removedKeys > 0 && void first.query.stop());
  await first.query.awaitTermination();
  expect(closedBy(first.progress)).toEqual([84]);
  expect((await run(chained(), config)).output.flat()).toEqual([{ windows: KEYS, rows: KEYS + 1 }]);
});

test('large states time out over several batches, in order and at one time', async () => {
  let now = 0;
  const rows = stream(queueSource(inTens(keys)))
    .groupByKey((key) => key)
    .mapWithState((key, _row, state) => (state.isTimingOut() ? key : state.update(LARGE)), { timeout: 10 });
  const fired = [];
  const sink = foreachBatchSink((batch) => batch.length > 0 && (fired.push(batch), now++));
  const config = { clock: () => now, checkpointLocation: newFolder() };
  const { query, progress } = await start(rows, { ...config, sink });
  await query.processAllAvailable();
  now = 100;
  await query.processAllAvailable();
  expect(fired).toEqual([keys.slice(0, 128), keys.slice(128)]);
  expect(progress.slice(-2).map(({ time }) => time)).toEqual([100, 100]);
  expect([await storedEntries(config), await storedEntries(config, 'timers')]).toEqual([[], []]);
});

test('a restart finishes a backlog of timeouts before a new row could put one off', async () => {
  let now = 0;
  const batches = inTens(keys);
  const rows = stream(queueSource(batches))
    .groupByKey((key) => key)
    .mapWithState((key, _row, state) => (state.isTimingOut() ? key : state.update(LARGE)), { timeout: 10 });
  const config = { clock: () => now, checkpointLocation: newFolder(), trigger: 'availableNow' };
  await run(rows, config);
  now = 100;
  const { query } = await start(rows, config);
  await query.on('progress', () => void query.stop()).awaitTermination();
  batches.push([KEYS - 1]);
  expect((await run(rows, config)).output.flat()).toEqual(keys.slice(128));
});

test('due entries hold little more than their budget, whatever their order', () => {
  const due = new DueEntries(10_000);
  let most = 0;
  for (const time of keys.toReversed()) {
    due.offer(0, [time, 'key'], 'x'.repeat(1000));
    most = Math.max(most, due.entries.length);
  }
  const { entries, leftFrom } = due.finish();
  expect([entries.map(({ key }) => key[0]), leftFrom, most]).toEqual([keys.slice(0, 8), 8, 11]);
});
