import path from 'node:path';
import { count, max, mean, min, queueSource, stdev, stream, sum } from '@statekeep/engine';
import { newFolder, run } from '../../packages/engine/test/rig';
import { describeWithSpark, SPARK_TIMEOUT_MS, startSpark, type Spark } from '../spark/pyspark';
import { flights, folderOf, outOfOrder, type Flight } from './flights';

type Row = [origin: string, window: number[], ...figures: (number | null)[]];

const batches = outOfOrder(flights);
const inOrder = (rows: Row[]) => rows.toSorted((a, b) => a[1][0] - b[1][0] || (a[0] < b[0] ? -1 : 1));

describeWithSpark('windowed aggregation of the real flights', () => {
  let spark: Spark;
  beforeAll(async () => (spark = await startSpark(path.join(__dirname, 'windows.py'))));
  afterAll(() => spark?.close(), SPARK_TIMEOUT_MS);

  test.each([
    { mode: 'append', size: '1 day', slide: '1 day' },
    { mode: 'update', size: '5 days', slide: '2 days' },
    { mode: 'complete', size: '1 week', slide: '1 week' },
  ] as const)(
    'agrees with Spark in every row of every batch: $mode mode, windows of $size every $slide',
    async ({ mode, size, slide }) => {
      const folder = folderOf(batches);
      const theirs = await spark.call<Row[][]>('windows', { folder, mode, size, slide, delay: '2 days' });

      const delay = (flight: Flight) => flight.delay;
      const outputs = {
        ...{ n: count(delay), sum: sum(delay), min: min(delay), max: max(delay), mean: mean(delay) },
        ...{ population: stdev(delay), sample: stdev(delay, { sample: true }) },
      };
      const query = stream(queueSource(batches))
        .withWatermark((flight) => flight.date, '2 days')
        .groupByKey((flight) => flight.origin)
        .window({ size, slide })
        .aggregate(outputs, { outputMode: mode })
        .map(({ key, window, ...figures }): Row => [key, [+window.start, +window.end], ...Object.values(figures)]);
      const { output, progress } = await run(query, { checkpointLocation: newFolder(), partitions: 3 });

      expect(output.map((rows) => rows.length)).toEqual(theirs.map((rows) => rows.length));
      expect(output.flat().length).toBeGreaterThan(5000);
      expect(progress.some(({ lateRows }) => lateRows > 0)).toBe(mode !== 'complete');
      const expected = theirs.flatMap(inOrder);
      // Spark merges partial moments, so its deviations may differ in the last digits. All else is exact.
      const differing = output.flatMap(inOrder).filter((row, i) => {
        const exact = JSON.stringify(row.slice(0, -2)) === JSON.stringify(expected[i].slice(0, -2));
        return !exact || [-2, -1].some((at) => !isClose(row.at(at), expected[i].at(at)));
      });
      expect(differing.slice(0, 5)).toEqual([]);
    },
    SPARK_TIMEOUT_MS,
  );
});

function isClose(a: unknown, b: unknown): boolean {
  return typeof a === 'number' && typeof b === 'number' ? Math.abs(a - b) < 1e-9 : a === b;
}
