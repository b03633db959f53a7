import { count, queueSource, stream } from '@statekeep/engine';
import { needsFormat2 } from '../src/metadata/description';
import { captureWarnings, checkpointOf, newFolder, run, withCode } from './rig';

const self = (row) => row;
const minute = (date) => date.toISOString().slice(0, 16);
const counts = (batches, options, outputMode = 'update') =>
  stream(queueSource(batches))
    .withWatermark(self, 0, { maxAhead: Infinity })
    .groupByKey(() => 'k')
    .window({ size: '1 day', ...options })
    .aggregate({ n: count() }, { outputMode });
const brief = ({ window, n }) => [minute(window.start), minute(window.end), n];

test.each([
  ['of 23 hours', 'America/New_York', {}, '2024-03-10T05:00', '2024-03-11T04:00'],
  ['of 25 hours', 'America/New_York', {}, '2024-11-03T04:00', '2024-11-04T05:00'],
  ['with no midnight', 'America/Sao_Paulo', {}, '2018-11-04T03:00', '2018-11-05T02:00'],
  ['whose last hour is repeated', 'America/Sao_Paulo', {}, '2019-02-16T02:00', '2019-02-17T03:00'],
  ['with two midnights', 'America/Havana', {}, '2024-11-03T04:00', '2024-11-04T05:00'],
  ['that falls back into the day before', 'America/St_Johns', {}, '2010-11-07T02:30', '2010-11-08T03:30'],
  ['that starts at half past midnight', 'America/Toronto', {}, '1919-03-31T04:30', '1919-04-01T04:00'],
  ['of 23.5 hours', 'Australia/Lord_Howe', {}, '2024-10-05T13:30', '2024-10-06T13:00'],
  ['before a skipped one', 'Pacific/Apia', {}, '2011-12-29T10:00', '2011-12-30T10:00'],
  ['after a skipped one', 'Pacific/Apia', {}, '2011-12-30T10:00', '2011-12-31T10:00'],
  ['from six', 'Europe/Paris', { offset: '6h' }, '2024-03-30T05:00', '2024-03-31T04:00'],
  ['from a skipped time', 'Europe/Paris', { offset: '150m' }, '2024-03-31T01:00', '2024-04-01T00:30'],
  ['or a week from Monday', 'Europe/Paris', { size: '1w' }, '2024-03-24T23:00', '2024-03-31T22:00'],
  ['or a week from Sunday', 'Asia/Kathmandu', { size: '1w', offset: '-1d' }, '2024-03-23T18:15', '2024-03-30T18:15'],
])('a day %s holds its first and last moment, and closes at its end', async (_, timeZone, options, start, end) => {
  const [from, to] = [start, end].map((time) => Date.parse(`${time}Z`));
  const batches = [[from - 1, from, from + 1_800_000, to - 1], [to]];
  const { output } = await run(counts(batches, { timeZone, ...options }, 'append').map(brief));
  expect(output).toEqual([[], [[expect.any(String), start, 1]], [[start, end, 3]]]);
});

test.each(['Africa/Casablanca', 'America/Santiago', 'Pacific/Apia', 'Pacific/Kiritimati'])(
  'the days of a year in %s are the dates that Intl shows',
  async (timeZone) => {
    const { format } = new Intl.DateTimeFormat('en-CA', { timeZone });
    const times = Array.from({ length: 1300 }, (_, i) => Date.UTC(2011, 1) + i * 7 * 3_600_000);
    const [days] = (await run(counts([times], { timeZone }))).output;
    expect(days.map(({ window }) => format(window.start))).toEqual([...new Set(times.map(format))]);
    for (const { start, end } of days.map(({ window }) => window))
      expect([start - 1, end - 1, +end].map((time) => format(time) === format(start))).toEqual([false, true, false]);
  },
);

test('sliding days count a row once in each window, also across a skipped day', async () => {
  const options = { size: '3 days', slide: '1 day', timeZone: 'Pacific/Apia' };
  const { output } = await run(counts([['2011-12-30T12:00Z'], ['2012-02-01']], options, 'append').map(brief));
  expect(output.flat()).toEqual([
    ['2011-12-29T10:00', '2011-12-31T10:00', 1],
    ['2011-12-30T10:00', '2012-01-02T10:00', 1],
  ]);
});

test('a row is late only once its long day has ended', async () => {
  captureWarnings();
  const row = '2024-11-03T12:00Z';
  const batches = [['2024-11-04T04:59Z'], [row], [row], ['2024-11-04T05:00Z'], [row], [row]];
  const { progress } = await run(counts(batches, { timeZone: 'America/New_York' }));
  expect(progress.map(({ lateRows }) => lateRows)).toEqual([0, 0, 0, 0, 0, 1]);
});

test.each([
  [{ timeZone: 'Mars/Olympus' }, "must be an IANA name such as 'Europe/Paris', not 'Mars/Olympus'"],
  [{ timeZone: null }, 'must be an IANA name'],
  [{ timeZone: 'UTC', size: '1 hour' }, "size must be whole days or weeks, not '1 hour'"],
  [{ timeZone: 'UTC', slide: '12h' }, "slide must be whole days or weeks, not '12h'"],
])('%j is refused', (options, message) => {
  expect(() => counts([], options)).toThrow(withCode('INVALID_ARGUMENT', message));
});

describe('a restart', () => {
  async function restart(...zones) {
    const config = { checkpointLocation: newFolder() };
    for (const timeZone of zones) await run(counts([[0]], { timeZone }), config);
    return (await checkpointOf(config)).query.operators[0];
  }

  test.each([
    [undefined, 'UTC'],
    ['Europe/Paris', undefined],
    ['Europe/Paris', 'Asia/Tokyo'],
  ])('from the zone %s to %s is refused', (before, after) =>
    expect(restart(before, after)).rejects.toEqual(withCode('INVALID_CONFIG', 'its timeZone was')),
  );

  test('may call the zone by another of its names, and only a zone needs format 2', async () => {
    expect(needsFormat2(await restart('Asia/Calcutta', 'asia/kolkata'))).toBe(true);
    expect(needsFormat2(await restart(undefined))).toBe(false);
  });
});
