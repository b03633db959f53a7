import { count, queueSource, stream } from '@statekeep/engine';
import { captureWarnings, newFolder, run, start, storedEntries, withCode } from './rig';

const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];
const YEAR = 365 * DAY;
const NOW = Date.UTC(2026, 5, 1);
const clock = () => NOW;

const minutes = (from: number, length: number) => Array.from({ length }, (_, i) => from + i * MINUTE);
const windowed = (batches, { size = '1 minute', outputMode = 'update', offset = 0, ...options } = {}) =>
  stream(queueSource<number>(batches))
    .withWatermark((time) => time, 0, options)
    .groupByKey(() => 'all')
    .window({ size, offset })
    .aggregate({ n: count() }, { outputMode });
const late = (progress) => progress.reduce((sum, { lateRows }) => sum + lateRows, 0);
const singly = (rows) => rows.map((row) => [row]);

describe('a stray event time', () => {
  const from = NOW - HOUR;
  const strays = {
    '50 years ahead': NOW + 50 * YEAR,
    'in 9999': Date.UTC(9999, 11, 31),
    'a month ahead': NOW + 30 * DAY,
  };

  test.each(Object.entries(strays).flatMap(([name, stray]) => [0, 1, 10].map((at) => [name, at, stray])))(
    '%s, as row %d, makes no other row late',
    async (_, at, stray) => {
      const rows = minutes(from, 20).toSpliced(at, 0, stray);
      for (const batches of [singly(rows), [rows.slice(0, 11), ...singly(rows.slice(11))]]) {
        const warnings = captureWarnings();
        const { output, progress } = await run(windowed(batches, { outputMode: 'append' }), { clock });
        expect(late(progress)).toBe(0);
        expect(output.flat().map(({ window, n }) => [Number(window.start), n])).toEqual(
          minutes(from, 19).map((start) => [start, 1]),
        );
        expect(warnings).toEqual([expect.stringContaining(new Date(stray).toISOString())]);
      }
    },
  );

  test('that is the only row before a restart is found out after it', async () => {
    captureWarnings();
    const config = { clock, checkpointLocation: newFolder() };
    const batches = [[NOW + 50 * YEAR], [], []];
    await run(windowed(batches), config);
    const { output, progress } = await run(windowed([...batches, ...singly(minutes(from, 5))]), config);
    expect([late(progress), output.flat().length]).toEqual([0, 5]);
  });

  test('moves nothing however often it comes', async () => {
    captureWarnings();
    const batches = minutes(from, 6).flatMap((time) => [[time], minutes(time + 3 * YEAR, 4)]);
    const { progress } = await run(windowed(batches), { clock });
    expect([late(progress), progress.at(-1).watermark]).toEqual([0, from + 5 * MINUTE]);
  });

  test.each([1, 5, 11, 21])('in old data is known by the row after it, in batches of %d', async (size) => {
    const warnings = captureWarnings();
    const rows = minutes(Date.UTC(2001, 0), 20).toSpliced(10, 0, Date.UTC(2011, 0));
    const batches = Array.from({ length: 21 / size + 1 }, (_, i) => rows.slice(i * size, (i + 1) * size));
    const { output, progress } = await run(windowed(batches, { outputMode: 'append' }), { clock });
    expect([late(progress), output.flat().length]).toEqual([0, 19]);
    expect(warnings).toEqual([expect.stringContaining('2011-01-01')]);
  });

  test('is found in a stream that lies in the future too', async () => {
    captureWarnings();
    const rows = minutes(NOW + 20 * YEAR, 8).toSpliced(4, 0, Date.UTC(9999, 0));
    expect(late((await run(windowed(singly(rows)), { clock })).progress)).toBe(0);
  });
});

test.each(
  Object.entries({
    'lie wholly in the future': [0, 1, 40, 100].map((days) => NOW + 50 * YEAR + days * DAY),
    'run from the present into the future': [0, 5, 10, 15, 100].map((days) => NOW + days * DAY),
    'have gaps of years in the future': [10, 12, 14, 16, 18].map((years) => NOW + years * YEAR),
    'have gaps of years in the past': [1990, 1995, 2000, 2005, 2010, 2020].map((year) => Date.UTC(year, 0)),
    'end with one row that closes the windows': [...minutes(0, 6), NOW],
  }),
)('the watermark follows times that %s', async (_, times) => {
  const warnings = captureWarnings();
  const each = await run(windowed([...singly(times), []]), { clock });
  expect(each.progress.slice(1).map(({ watermark }) => watermark)).toEqual(times);
  expect((await run(windowed([times, []]), { clock })).progress[1].watermark).toBe(times.at(-1));
  expect(warnings).toEqual([]);
});

test.each([
  ['monthly', [0, 30, 60, 90, 120]],
  ['daily after a gap', [0, 1, 11, 12, 13]],
])('the watermark follows a forecast that is %s', async (_, days) => {
  captureWarnings();
  const times = days.map((day) => NOW + day * DAY);
  for (const batches of [singly(times), [times]])
    expect((await run(windowed(batches, { outputMode: 'append' }), { clock })).output.flat()).toHaveLength(4);
});

test('maxAhead sets how far past the clock a time is believed', async () => {
  captureWarnings();
  const watermark = async (maxAhead) =>
    (await run(windowed([[NOW, NOW + HOUR, NOW + 2 * HOUR, NOW + YEAR], []], { maxAhead }), { clock })).progress[1]
      .watermark;
  expect(await Promise.all([0, '1 hour', undefined, Infinity].map(watermark))).toEqual([
    NOW,
    NOW + HOUR,
    NOW + 2 * HOUR,
    NOW + YEAR,
  ]);
  expect(() => windowed([], { maxAhead: 'soon' })).toThrow(withCode('INVALID_ARGUMENT', 'maxAhead'));
});

test('the first late row gets a warning that says why', async () => {
  const warnings = captureWarnings();
  const batches = [[10 * MINUTE], [], [MINUTE + 5, 2 * MINUTE], [3 * MINUTE]];
  expect(late((await run(windowed(batches), { checkpointLocation: newFolder() })).progress)).toBe(3);
  await run(stream(queueSource(batches)).withWatermark(Number, 0).dropDuplicates(Number));
  expect(warnings).toEqual([
    expect.stringMatching(
      /aggregate.*00:01:00.005Z, its window ended at .*00:02:00.000Z.*watermark had reached .*00:10:00.000Z.*--reset-watermark/,
    ),
    expect.stringMatching(/dropDuplicates.*00:01:00.005Z, and .*00:10:00.000Z.*begins anew/),
  ]);
});

test('a clock that is far behind the last batch gets one warning, and a small step none', async () => {
  const warnings = captureWarnings();
  let now = NOW + YEAR;
  const batches = [[1]];
  const { query, progress } = await start(stream(queueSource(batches)), {
    clock: () => now,
    checkpointLocation: newFolder(),
  });
  for (const [time, warned] of [
    [NOW + YEAR, 0],
    [NOW + YEAR - 5000, 0],
    [NOW, 1],
    [NOW + DAY, 1],
  ]) {
    now = time;
    batches.push([1]);
    await query.processAllAvailable();
    expect(warnings).toHaveLength(warned);
  }
  expect(warnings[0]).toMatch(/shows 2026-06-01.*ran at 2027-06-01.*--reset-time/);
  expect(progress.at(-1).time).toBe(NOW + YEAR);
});

test.each([-8 * HOUR, '-8 hours', 16 * HOUR])('the offset %p gives days in UTC+8', async (offset) => {
  const { output } = await run(windowed([[Date.parse('2024-03-10T07:00+08:00')]], { size: '1 day', offset }));
  expect(output[0][0].window).toEqual({
    start: new Date('2024-03-10T00:00+08:00'),
    end: new Date('2024-03-11T00:00+08:00'),
  });
});

describe('an expiry that is shorter than an operator needs', () => {
  test.each([true, false])(
    'does not take a window that append mode has yet to emit (strict: %p)',
    async (strictExpire) => {
      let now = NOW;
      const batches = [[NOW]];
      const config = { clock: () => now, stateExpirySecs: 3600, strictExpire, checkpointLocation: newFolder() };
      const { query, output } = await start(windowed(batches, { size: '1 day', outputMode: 'append' }), config);
      for (const time of [NOW + 5 * HOUR, NOW + 25 * HOUR]) {
        await query.processAllAvailable();
        now = time;
        await query.processAllAvailable();
      }
      batches.push([now]);
      await query.processAllAvailable();
      expect(output.flat().map(({ window, n }) => [Number(window.start), n])).toEqual([[NOW, 1]]);
      expect(await storedEntries(config)).toHaveLength(1);
    },
  );

  test.each(
    Object.entries({
      'windows in update mode': () => windowed([], { size: '1 day' }),
      dropDuplicates: () => stream(queueSource([])).withWatermark(Number, '1 day').dropDuplicates(Number),
      'a timeout': () =>
        stream(queueSource([]))
          .groupByKey(Number)
          .mapWithState(() => 1, { timeout: '1 day' }),
    }),
  )('is warned of at the start for %s', async (_, build) => {
    const warnings = captureWarnings();
    await run(build(), { stateExpirySecs: 86_400 });
    await run(build(), { stateExpirySecs: 3600 });
    expect(warnings).toEqual([expect.stringMatching(/stateExpirySecs is 3600.*86400 seconds/)]);
  });

  test("is warned of when it takes a group's timeout", async () => {
    const warnings = captureWarnings();
    let now = NOW;
    const rows = stream(queueSource([['a']]))
      .groupByKey(String)
      .mapGroupsWithState((_key, _rows, state) => (state.update(1), state.setTimeoutDuration('1 day')), {
        timeout: 'processingTime',
      });
    const { query } = await start(rows, { clock: () => now, stateExpirySecs: 3600, strictExpire: true });
    await query.processAllAvailable();
    now += 2 * DAY;
    await query.processAllAvailable();
    expect(warnings).toEqual([expect.stringMatching(/key 'a'.*did not fire/)]);
  });
});
