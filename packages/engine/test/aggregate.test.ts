import { count, max, mean, min, queueSource, stdev, stream, sum } from '@statekeep/engine';
import { interceptingProvider } from './intercepting-provider';
import { captureWarnings, checkpointOf, newFolder, run, storedState, withCode } from './rig';

const all = <T>(...batches: T[][]) => stream(queueSource(batches)).groupByKey(() => null);
const self = <T>(row: T) => row;
const timed = (...batches: number[][]) => stream(queueSource(batches)).withWatermark(self, 0);
const OUTPUTS = {
  ...{ rows: count(), values: count(self), sum: sum(self), min: min(self), max: max(self), mean: mean(self) },
  ...{ stdev: stdev(self), sample: stdev(self, { sample: true }) },
};

test('aggregators skip null and undefined, and store plain buffers by output name', async () => {
  const config = { checkpointLocation: newFolder() };
  const { output } = await run(all([null, undefined], [4], [null, 8]).aggregate(OUTPUTS), config);
  expect(output.flat()).toEqual([
    { key: null, rows: 2, values: 0, sum: null, min: null, max: null, mean: null, stdev: null, sample: null },
    { key: null, rows: 3, values: 1, sum: 4, min: 4, max: 4, mean: 4, stdev: 0, sample: null },
    { key: null, rows: 5, values: 2, sum: 12, min: 4, max: 8, mean: 6, stdev: 2, sample: Math.sqrt(8) },
  ]);
  expect((await storedState(config)).get(null)).toMatchObject({
    ...{ rows: 5, sum: 12, min: 4, mean: { count: 2, sum: 12 } },
    stdev: { count: 2, mean: 6, m2: 8 },
  });
});

test('stdev keeps its precision far from zero', async () => {
  const { output } = await run(all([1e12 + 1, 1e12 + 3]).aggregate({ stdev: stdev(self) }));
  expect(output[0][0].stdev).toBe(1);
});

test.each([
  ['b', 'a', 'c'],
  [2n, 1n, 3n],
  [new Date(2), new Date(1), new Date(3)],
])('min and max take values like %p', async (middle, least, greatest) => {
  const { output } = await run(all([middle], [least, greatest]).aggregate({ min: min(self), max: max(self) }));
  expect(output[1]).toEqual([{ key: null, min: least, max: greatest }]);
});

test.each([
  [sum(self), ['12'], "sum takes numbers, not '12'"],
  [mean(self), [NaN], 'mean takes numbers, not NaN'],
  [stdev(self), [1n], 'stdev takes numbers, not 1n'],
  [max(self), [{}], 'max takes numbers, bigints, strings or dates'],
  [min(self), [9, '10'], "min cannot compare '10' with 9"],
  [{ ...count(), add: () => undefined }, [1], 'must return a buffer'],
])('a value that would spoil the state is refused (%#)', async (output, rows, message) => {
  await expect(run(all(rows).aggregate({ output }))).rejects.toEqual(withCode('FUNCTION_FAILED', message));
});

test('windows take an offset, and their own event time in any spelling when there is no watermark', async () => {
  const rows = all([new Date('2026-03-01T05:59:59Z'), '2026-03-01 06:00', Date.parse('2026-03-02T05:00Z')])
    .window({ size: '1 day', offset: '6h', eventTime: self })
    .aggregate({ n: count() });
  expect((await run(rows)).output[0].map(({ window, n }) => [window.start.toISOString(), n])).toEqual([
    ['2026-02-28T06:00:00.000Z', 1],
    ['2026-03-01T06:00:00.000Z', 2],
  ]);
});

test('a window closes when the watermark reaches its end, and its rows are late from the batch after', async () => {
  const rows = timed([1, 9], [10], [2], [3, 11], [20])
    .groupByKey(() => 'k')
    .window({ size: 10 })
    .aggregate({ n: count() }, { outputMode: 'append' })
    .map(({ window, n }) => [window.end.getTime(), n]);
  const { output, progress } = await run(rows);
  expect(output).toEqual([[], [], [[10, 3]], [], [], [[20, 2]]]);
  expect(progress.map(({ watermark }) => watermark)).toEqual([undefined, 9, 10, 10, 11, 20]);
  expect(progress.map(({ lateRows }) => lateRows)).toEqual([0, 0, 0, 1, 0, 0]);
  expect(progress.map(({ numKeys }) => numKeys)).toEqual([1, 2, 1, 1, 2, 1]);
});

test('event times that look like seconds are warned of, once', async () => {
  const warnings = jest.spyOn(process, 'emitWarning').mockImplementation();
  await run(stream(queueSource([[5000, 1_706_725_800_000, 1_706_725_800, 1_706_725_801]])).withWatermark(Number, 0));
  expect(warnings.mock.calls.map(([text]) => text)).toEqual([expect.stringMatching(/1706725800 is.*like seconds/)]);
});

test('each withWatermark keeps its own watermark', async () => {
  const rows = timed([5], [50], [500])
    .groupByKey(() => 'k')
    .mapGroupsWithState((_, [time]) => time / 5)
    .withWatermark(self, 0)
    .groupByKey(() => 'k')
    .window({ size: 10 })
    .aggregate({ n: count() }, { outputMode: 'append' });
  const { output } = await run(rows);
  expect(output.map((batch) => batch.map(({ window }) => window.start.getTime()))).toEqual([[], [], [0], [10]]);
});

describe('what a batch costs', () => {
  const times = Array.from({ length: 1000 }, (_, i) => 10_000 + i);
  const batches = [[0, 1, 2, ...times], [10_999], [10_999], [20_900]];
  const keyed = stream(queueSource(batches))
    .withWatermark(self, 20_000)
    .groupByKey((time) => time);
  const timingOut = keyed.mapGroupsWithState(
    (time, _, state) => (state.hasTimedOut ? time : state.setTimeoutTimestamp(time)),
    { timeout: 'eventTime' },
  );

  test.each([
    ['timeouts', timingOut, 2],
    ['windows', keyed.window({ size: 1 }).aggregate({ n: count() }, { outputMode: 'append' }), 1],
  ])('%s: one read and one write for each store, and a scan of only what is due', async (_, rows, stores) => {
    const calls = { getMany: 0, putMany: 0, get: 0, put: 0 };
    let scanned = 0;
    const counting = Object.keys(calls).map((name) => [name, (proceed) => (calls[name]++, proceed())]);
    async function* iterator(proceed: () => AsyncIterable<unknown>) {
      for await (const entry of proceed()) yield (scanned++, entry);
    }
    const providerClass = interceptingProvider({}, { store: { ...Object.fromEntries(counting), iterator } });
    const { output } = await run(rows, { providerClass, partitions: 1 });
    expect(output.map((batch) => batch.length)).toEqual([0, 0, 0, 0, 3]);
    expect(scanned).toBeLessThan(10);
    expect(calls.get + calls.put).toBe(0);
    expect(Math.max(calls.getMany, calls.putMany)).toBeLessThanOrEqual(output.length * stores);
  });
});

describe('arithmetic that is not exact', () => {
  const totalOf = async (batches, of = sum, config = {}) => {
    const totals = stream(queueSource(batches))
      .groupByKey(() => 1)
      .aggregate({ total: of((value) => value) });
    return (await run(totals, config)).output.flat().at(-1).total;
  };
  const ones = (one) => Array(1000).fill(one);

  test('a sum that is rounded past 2^53 is warned of once, and an exact one never', async () => {
    const warnings = captureWarnings();
    expect(await totalOf([[2 ** 60, 2 ** 60, 0], [0.1 - 0.1]])).toBe(2 ** 61);
    expect(await totalOf([[0.1, 0.2, Number.MAX_SAFE_INTEGER - 1]])).toBe(Number.MAX_SAFE_INTEGER - 1);
    expect(warnings).toEqual([]);
    await totalOf([[Number.MAX_SAFE_INTEGER], ones(1)]);
    await totalOf([[Number.MAX_SAFE_INTEGER], ones(1)], mean);
    expect(warnings).toEqual(
      ['sum', 'mean'].map((name) => expect.stringMatching(`${name}.*992 \\+ 1 gave 9007199254740992.*bigint`)),
    );
  });

  test('bigints are summed exactly, also on top of a stored number', async () => {
    const config = { checkpointLocation: newFolder() };
    const batches = [[Number.MAX_SAFE_INTEGER]];
    await totalOf(batches, sum, config);
    expect(await totalOf([...batches, ones(1n), [1]], sum, config)).toBe(2n ** 53n + 1000n);
    await run(
      stream(queueSource([[], [], []]))
        .groupByKey(() => 1)
        .aggregate({ total: sum(self) }),
      config,
    );
    expect((await checkpointOf(config)).query.operators[0].schema.value).toEqual({ total: 'any' });
    await expect(totalOf([[1n, 0.5]])).rejects.toEqual(withCode('FUNCTION_FAILED', 'cannot add 0.5 and a bigint'));
  });

  test.each([
    ['sum', sum, [1e308, 1e308]],
    ['sum', sum, [Infinity, -Infinity]],
    ['mean', mean, [1e308, 1e308]],
    ['stdev', stdev, [1e200, -1e200]],
    ['stdev', stdev, [1, Infinity]],
  ])('a %s that can never be finite again is warned of', async (name, of, values) => {
    const warnings = captureWarnings();
    await totalOf([values, values], of);
    expect(warnings).toEqual([expect.stringContaining(`A ${name} became`)]);
  });
});
