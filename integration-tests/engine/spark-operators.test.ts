import path from 'node:path';
import { count, listState, mapState, max, queueSource, stream, sum, valueState } from '@statekeep/engine';
import { all, captureWarnings, newFolder, run } from '../../packages/engine/test/rig';
import { describeWithSpark, SPARK_TIMEOUT_MS, startSpark, type Spark } from '../spark/pyspark';
import { flights, folderOf, outOfOrder } from './flights';

/** Times are rounded to this and durations are multiples of it, so that many rows lie exactly on each bound. */
const STEP = 3 * 3_600_000;
const DELAY = 16 * STEP;

const rounded = flights.map(({ date, ...flight }, id) => ({
  ...flight,
  id,
  at: Math.floor(Date.parse(`${date} UTC`) / STEP) * STEP,
}));
type Rounded = (typeof rounded)[number];

const batches = outOfOrder(rounded);
const timed = (input: Rounded[][]) => stream(queueSource(input)).withWatermark(({ at }) => at, DELAY);
const lines = (output: unknown[][]) =>
  output.flatMap((rows, batchId) => rows.map((row) => JSON.stringify([batchId, row])));

/** Compares each batch's rows, in any order. It shows only the first that differ. */
function expectSame(ours: unknown[][], theirs: unknown[][]) {
  const [a, b] = [lines(ours), lines(theirs)];
  const only = (some: string[], others: Set<string>) => some.filter((line) => !others.has(line)).slice(0, 8);
  expect({ ours: only(a, new Set(b)), theirs: only(b, new Set(a)) }).toEqual({ ours: [], theirs: [] });
  expect(a.length).toBe(b.length);
  expect(a.length).toBeGreaterThan(3000);
}

async function ours(query) {
  captureWarnings();
  const { output, progress } = await run(query, { checkpointLocation: newFolder(), partitions: 3 });
  return { output, watermarks: progress.map(({ watermark }) => watermark) };
}

/** Whether an input has a row that is late by nothing, when `margin` is added to its time. */
const hasJustLateRow = (input: Rounded[][], watermarks: unknown[], margin = 0) =>
  input.some((rows, batchId) => batchId > 1 && rows.some(({ at }) => at + margin === watermarks[batchId - 1]));

describeWithSpark('the real flights, out of order and late', () => {
  let spark: Spark;
  beforeAll(async () => (spark = await startSpark(path.join(__dirname, 'operators.py'))));
  afterAll(() => spark?.close(), SPARK_TIMEOUT_MS);
  const theirs = (name: string, args: object) => spark.call<unknown[][]>(name, { delay: DELAY, ...args });

  test.each([
    { type: 'inner', before: STEP, after: STEP },
    { type: 'left', before: -STEP, after: 3 * STEP },
    { type: 'full', before: STEP, after: 2 * STEP },
  ] as const)(
    'the $type join of arrivals to departures agrees with Spark',
    async ({ type, before, after }) => {
      const [lefts, rights] = [0, 1].map((side) => outOfOrder(rounded.filter(({ id }) => id % 2 === side)));
      const expected = await theirs('join', { left: folderOf(lefts), right: folderOf(rights), type, before, after });
      const { output, watermarks } = await ours(
        timed(lefts)
          .groupByKey(({ destination }) => destination)
          .join(
            timed(rights).groupByKey(({ origin }) => origin),
            { type, within: { before, after } },
          )
          .map(({ left, right }) => [left?.id ?? null, right?.id ?? null]),
      );

      // Spark keeps a row 1 ms longer than anything can match it. So it gives up a batch later on a row whose last
      // chance is exactly at the watermark, although a match that came then would be late for both of us.
      const lastChance = ([left, right]) =>
        right === null ? rounded[left].at + after : left === null ? rounded[right].at + before : NaN;
      const sooner = output.map((rows, batchId) => rows.filter((row) => lastChance(row) === watermarks[batchId]));
      expectSame(
        output.map((rows, batchId) => [
          ...rows.filter((row) => !sooner[batchId].includes(row)),
          ...(sooner[batchId - 1] ?? []),
        ]),
        expected,
      );
      expect(sooner.flat().length > 0).toBe(type !== 'inner');
      const distances = output.flat().map(([left, right]) => rounded[right]?.at - rounded[left]?.at);
      expect([distances.includes(-before), distances.includes(after)]).toEqual([true, true]);
      expect(hasJustLateRow(lefts, watermarks) || hasJustLateRow(rights, watermarks)).toBe(true);
    },
    SPARK_TIMEOUT_MS,
  );

  test.each(['append', 'complete'] as const)(
    'sessions in %s mode agree with Spark',
    async (mode) => {
      const gap = 2 * STEP;
      const expected = await theirs('sessions', { folder: folderOf(batches), gap, mode });
      // In complete mode we keep every row, as Spark does for windows. For sessions it drops the late ones all the same.
      const onTime = batches.map((rows, batchId) => {
        const newest = Math.max(
          ...batches.slice(0, Math.max(batchId - 1, 0)).flatMap((old) => old.map(({ at }) => at)),
        );
        return rows.filter(({ at }) => at + gap > newest - DELAY);
      });
      const { output, watermarks } = await ours(
        timed(mode === 'complete' ? onTime : batches)
          .groupByKey(({ origin }) => origin)
          .window({ gap })
          .aggregate({ n: count(), sum: sum(({ delay }) => delay), last: max(({ id }) => id) }, { outputMode: mode })
          .map(({ key, window, ...figures }) => [key, +window.start, +window.end, ...Object.values(figures)]),
      );
      expectSame(output, expected);
      if (mode === 'complete') return;
      expect(output.some((rows, batchId) => rows.some(([, , end]) => end === watermarks[batchId]))).toBe(true);
      expect(hasJustLateRow(batches, watermarks, gap)).toBe(true);
    },
    SPARK_TIMEOUT_MS,
  );

  // Each call reports all of its airport's state. A delayed flight sets a timer, and one that is very early deletes it.
  test(
    'transformWithState agrees with Spark',
    async () => {
      let firedAtWatermark = 0;
      const wait = 4 * STEP;
      const initial = ['ORD', 'nowhere'].map((origin) => ({ origin, flights: 1000, timer: rounded[5000].at }));
      const expected = await theirs('transform', { folder: folderOf(batches), initial: folderOf([initial]), wait });

      // As Java prints them. Spark's watermark starts at 0.
      const list = (items: unknown[]) => `[${items.join(', ')}]`;
      async function report(origin, cause, { state, watermark, emit }, timers) {
        const routes = `{${(await all(state.routes.entries())).map((entry) => entry.join('=')).join(', ')}}`;
        const delays = list(await all(state.delays.values()));
        emit([list([origin, cause, Math.max(watermark, 0), await state.flights.get(), delays, routes, list(timers)])]);
      }
      const { output, watermarks } = await ours(
        timed(batches)
          .groupByKey(({ origin }) => origin)
          .transformWithState({
            state: { flights: valueState<number>(), delays: listState<number>(), routes: mapState<string, number>() },
            timeMode: 'eventTime',
            initialState: initial.map(({ origin, flights }) => [origin, { flights }]),
            onInitialState: (_, { timers }) => timers.register(initial[0].timer),
            async onRows(origin, rows, context) {
              const { state, timers } = context;
              await state.flights.update(((await state.flights.get()) ?? 0) + rows.length);
              for (const { at, delay, destination } of rows) {
                if (delay > 0) {
                  await state.delays.append(delay);
                  await state.routes.put(destination, ((await state.routes.get(destination)) ?? 0) + 1);
                  await timers.register(at + wait);
                } else if (delay < -15) {
                  await state.routes.remove(destination);
                  await timers.delete(at + wait);
                }
              }
              await report(origin, 'rows', context, await timers.list());
            },
            async onTimer(origin, time, context) {
              await report(origin, time, context, []);
              if (time === context.watermark) firedAtWatermark++;
              // Not one that is due already: we would fire that in this batch, and Spark in the next.
              if ((await context.state.delays.size()) > 0) await context.timers.register(context.watermark + wait);
              await context.state.delays.clear();
            },
          }),
      );
      expectSame(output, expected);
      expect(firedAtWatermark).toBeGreaterThan(0);
      expect(hasJustLateRow(batches, watermarks)).toBe(true);
    },
    SPARK_TIMEOUT_MS,
  );
});
