import { aggregator, count, max, mean, min, queueSource, stdev, stream, sum } from '@statekeep/engine';
import fc from 'fast-check';
import { captureWarnings, newFolder, run, start, storedEntries, withCode } from './rig';

const self = (row) => row;
const keyed = (batches, delay = 0) =>
  stream(queueSource(batches))
    .withWatermark(self, delay)
    .groupByKey(() => 'k');
const brief = ({ window, n }) => [+window.start, +window.end, n];
const counts = (batches, options = {}, delay = 0) =>
  keyed(batches, delay).window({ gap: 10 }).aggregate({ n: count() }, options).map(brief);

test('a session ends a gap after its last row, takes a row at its very end, and is emitted when it closes', async () => {
  const { output, progress } = await run(counts([[0, 10, 21], [30], [100]]));
  expect(output).toEqual([[], [[0, 20, 2]], [], [[21, 40, 2]]]);
  expect(progress.at(-1).numKeys).toBe(1);
});

test('a row is late when its own session would have closed, even inside an open one', async () => {
  captureWarnings();
  const { output, progress } = await run(counts([[0, 10, 20], [20], [10, 11], [100]]));
  expect(output.flat()).toEqual([[0, 30, 5]]);
  expect(progress.map(({ lateRows }) => lateRows)).toEqual([0, 0, 1, 0, 0]);
});

test('update mode emits the merged sessions that changed, and complete mode all of them', async () => {
  const batches = [[50, 0, 20], [10], [45]];
  const emitted = async (outputMode) => (await run(counts(batches, { outputMode }, 100))).output.map(String);
  expect(await emitted('update')).toEqual(['0,10,1,20,30,1,50,60,1', '0,30,3', '45,60,2']);
  expect(await emitted('complete')).toEqual(['0,10,1,20,30,1,50,60,1', '0,30,3,50,60,1', '0,30,3,45,60,2']);
});

test('with no watermark, sessions take their own event time and are updated', async () => {
  const rows = stream(queueSource([[1000], [0], [5]])).groupByKey(() => 'k');
  const { output } = await run(rows.window({ gap: 10, eventTime: self }).aggregate({ n: count() }).map(brief));
  expect(output).toEqual([[[1000, 1010, 1]], [[0, 10, 1]], [[0, 15, 2]]]);
});

test('closed sessions can be aggregated again, by the time just before their end', async () => {
  const rows = keyed([[0, 20, 90], [500]])
    .window({ gap: 10 })
    .aggregate({ n: count() })
    .groupByKey(() => 'all')
    .window({ size: 100 })
    .aggregate({ n: count() }, { outputMode: 'append' });
  expect((await run(rows.map(brief))).output.flat()).toEqual([[0, 100, 3]]);
});

test('sessions outlive the expiry, and close after a restart in another mode', async () => {
  const config = { checkpointLocation: newFolder(), stateExpirySecs: 1, strictExpire: true };
  await run(counts([[0, 30]], { outputMode: 'complete' }), { ...config, clock: () => 0 });
  const { output } = await run(counts([[0, 30], [31], [100]]), { ...config, clock: () => 1e6 });
  expect(output.flat().map(String)).toEqual(['0,10,1', '30,41,2']);
});

test('a session is stored under its start', async () => {
  const config = { checkpointLocation: newFolder() };
  await run(counts([[30, 0, 5]], {}, 100), config);
  const [{ value }] = await storedEntries(config, 'var-sessions');
  expect(value.root.values).toEqual([
    { end: 15, buffers: { n: 2 } },
    { end: 40, buffers: { n: 1 }, nextArrival: 3 },
  ]);
});

test('merged sessions equal those of all the rows sorted, with every aggregator', () => {
  const value = (time) => (time % 3 === 0 ? null : time);
  const outputs = { n: count(value), sum: sum(value), min: min(value), max: max(value), mean: mean(value) };
  const rounded = { stdev: stdev(value) };
  const batches = fc.array(fc.array(fc.integer({ min: -150, max: 150 }), { maxLength: 12 }), { minLength: 4 });
  const property = fc.asyncProperty(batches, async (given) => {
    const groups = [];
    for (const time of given.flat().sort((a, b) => a - b))
      if (time <= groups.at(-1)?.at(-1) + 10) groups.at(-1).push(time);
      else groups.push([time]);
    const whole = stream(queueSource([groups.flat()])).groupByKey((time) => groups.find((one) => one.includes(time)));
    const [expected = []] = (await run(whole.aggregate({ ...outputs, ...rounded }))).output;
    const sessions = keyed([...given, [5000]], 1000).window({ gap: 10 });
    expect((await run(sessions.aggregate({ ...outputs, ...rounded }))).output.flat()).toEqual(
      expected.map(({ key, ...row }) => ({
        ...{ ...row, key: 'k', window: { start: new Date(key[0]), end: new Date(key.at(-1) + 10) } },
        stdev: row.stdev && expect.closeTo(row.stdev, 9),
      })),
    );
  });
  return fc.assert(property, { seed: 15, numRuns: 12 });
});

test('a hot key has thousands of sessions in one batch, and merges them into one', async () => {
  const apart = Array.from({ length: 4200 }, (_, i) => 20 * (4199 - i));
  const { output } = await run(counts([[...apart, ...apart.slice(1).map((t) => t + 10)]], { outputMode: 'update' }));
  expect(output.flat()).toEqual([[0, 83_990, 8399]]);
});

describe('bad input', () => {
  const custom = aggregator({ name: 'custom', initial: () => 0, add: () => 1, result: self });

  test.each([
    [{ gap: 0 }, {}, "A session's gap must be"],
    [{ gap: 10, size: 10 }, {}, 'a session, which has no size'],
    [{ gap: 10, eventTime: self }, {}, 'Give one'],
    [{ gap: 10 }, { custom }, "the aggregator of 'custom' needs a merge(earlier, later)"],
  ])('%j is refused', (options, outputs, message) => {
    expect(() => keyed([]).window(options).aggregate(outputs)).toThrow(withCode('INVALID_ARGUMENT', message));
  });

  test.each([
    [() => undefined, 'must return a buffer'],
    [() => Promise.resolve(1), 'a promise'],
  ])('a merge that gives no buffer fails the batch (%#)', async (merge, message) => {
    const sessions = keyed([[0, 20, 10]]).window({ gap: 10 });
    await expect(run(sessions.aggregate({ n: { ...custom, merge } }))).rejects.toEqual(
      withCode('FUNCTION_FAILED', message),
    );
  });

  test('a restart with another gap is refused', async () => {
    const config = { checkpointLocation: newFolder() };
    await run(counts([[0]]), config);
    await expect(
      start(
        keyed([[0]])
          .window({ gap: 11 })
          .aggregate({ n: count() }),
        config,
      ),
    ).rejects.toEqual(withCode('INVALID_CONFIG', 'its gapMs was 10'));
  });
});
