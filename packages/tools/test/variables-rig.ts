import { listState, mapState, valueState } from '@statekeep/core';
import { count, foreachBatchSink, queueSource, stream } from '@statekeep/engine';
import { read } from '@statekeep/tools';
import { all, newPath, run } from './rig';

/** `[key, time]`. The key 'hot' gets enough rows for trees of several levels. */
export function eventsOf(batches: number, shift = 0) {
  return Array.from({ length: batches }, (_, batch) =>
    Array.from({ length: 120 }, (_, i) => [i % 4 === 0 ? `k${(i + shift) % 7}` : 'hot', batch * 120 + i + shift]),
  );
}

const keyed = (batches) =>
  stream(queueSource(batches))
    .withWatermark(([, time]) => time, 50)
    .groupByKey(([key]) => key);

export const STATE = { total: valueState(), recent: listState(), seen: mapState() };

/** Each key's timers emit all of its state. */
export function profiles(batches, state: object = STATE) {
  return keyed(batches).transformWithState({
    state,
    timeMode: 'eventTime',
    async onRows(_, rows, { state: { total, recent, seen }, timers }) {
      await total?.update(((await total.get()) ?? 0) + rows.length);
      await recent.append(...rows.map(([, time]) => ({ time })));
      await recent.keepLast(100);
      for (const [, time] of rows) await Promise.all([seen.put(time % 200, time), timers.register(time + 100)]);
    },
    async onTimer(key, time, { state: { total, recent, seen }, emit }) {
      if (time % 20 > 1) return;
      const [items, entries] = [[], []];
      for await (const item of recent.values()) items.push(item.time);
      for await (const entry of seen.entries()) entries.push(entry);
      emit([key, time, await total?.get(), await recent.size(), await seen.size(), `${items} ${entries}`]);
    },
  });
}

const everyThird = (batches) => batches.map((rows) => rows.filter((_, i) => i % 3 === 0));

/** By name, a query over the first `n` batches of its inputs. */
export const QUERIES = {
  transformWithState: (n) => profiles(eventsOf(n)),
  join: (n) =>
    keyed(eventsOf(n)).join(keyed(everyThird(eventsOf(n, 1))), {
      within: { before: 1, after: 2 },
      type: 'full',
    }),
  joinTable: (n) =>
    keyed(eventsOf(n)).joinTable(keyed(eventsOf(n, 1)), {
      type: 'left',
      isRemoval: ([, time]) => time % 5 === 0,
    }),
  sessions: (n) => keyed(eventsOf(n)).window({ gap: 5 }).aggregate({ rows: count() }),
};

/** Each step is a batch with one row, whose function gets its key's context. */
export function calling(state: object, steps) {
  return stream(queueSource(steps.map((_, i) => [i])))
    .groupByKey((i) => steps[i][0])
    .transformWithState({
      state,
      timeMode: 'processingTime',
      onRows: (_, [i], context) => steps[i][1](context),
      onTimer: () => undefined,
    });
}

/** What `read` gives, apart from the partitions. */
export async function rowsOf(location: string, options = {}) {
  return (await all(read(location, options))).map((row) => ({ ...row, partition: undefined }));
}

/** Stops a query after a batch, as a live one would be: with rows buffered and timers pending. */
export async function stoppedAfter(rows, batch: number, options = {}) {
  const [location, output] = [newPath(), []];
  const sink = foreachBatchSink((some, batchId) => void (output[batchId] = some));
  const defaults = { sink, stopOnSignals: false, clock: () => 1000, partitions: 2 };
  const query = await rows.start({ ...defaults, checkpointLocation: location, ...options });
  await query.on('progress', ({ batchId }) => batchId === batch && void query.stop()).awaitTermination();
  return { location, output: output.flat() };
}

/** A checkpoint after two of four batches, and what an uninterrupted run emits from there on. */
export async function halfOf(query, options = {}) {
  const { location, output } = await stoppedAfter(query(4), 1, options);
  const rest = (await run(query(4), newPath(), options)).flat().slice(output.length);
  expect(rest.length).toBeGreaterThan(10);
  return { location, rest, restFrom: async (target, config = options) => (await run(query(4), target, config)).flat() };
}
