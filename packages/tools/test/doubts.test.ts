import { jsonCodec } from '@statekeep/core';
import { count, queueSource, stream } from '@statekeep/engine';
import { migrate, write } from '@statekeep/tools';
import { checkpointOf, fileOf, jsonl, newPath, storing, textOf } from './rig';

const NOW = Date.UTC(2024, 0, 31);
const sound = (i: number) => ({
  n: i,
  name: 'x',
  pair: ['a', i],
  list: Array(20).fill(i),
  deep: { a: { b: { c: { d: i } } } },
});
const rowsWith = (odd: object) =>
  Array.from({ length: 2000 }, (_, i) => ({ key: `k${i}`, value: sound(i), ...(i === 1776 && odd) }));

async function warningsOf(tool: (options: object) => Promise<unknown>) {
  const warnings: string[] = [];
  await tool({ onWarning: (message: string) => warnings.push(message), config: { clock: () => NOW } });
  return warnings;
}
const writing = (source: string | undefined, input: string) =>
  warningsOf((options) => write(source, newPath(), { input, ...options }));
const transforming = (source: string, transform: object) =>
  warningsOf((options) => migrate(source, newPath(), { transform: transform as never, ...options }));

let source: string;
beforeAll(async () => (source = await checkpointOf(storing([0, 1, 2].map((i) => [`k${i}`, sound(i)])))));

describe('write tells of one row in 2,000', () => {
  const value = (change: object) => ({ value: { ...sound(1), ...change } });

  test.each([
    [value({ n: 'n/a' }), "value.n is string once, first as 'n/a' on line 1777, where number is usual"],
    [value({ n: null }), 'value.n is null once'],
    [value({ n: { $number: 'NaN' } }), 'value.n is NaN once'],
    [value({ n: { $bigint: '9007199254740993' } }), 'value.n is bigint once'],
    [value({ name: 7 }), 'value.name is number once'],
    [value({ pair: ['a', '1'] }), 'value.pair[1] is string once'],
    [value({ list: [...Array(19).fill(1), ''] }), 'value.list[] is string once'],
    [value({ deep: { a: { b: { c: { d: 'n/a' } } } } }), 'value.deep.a.b.c.d is string once'],
    [value({ n: undefined }), 'are now { n?: number'],
    [value({ N: 1 }), 'N?: number'],
    [{ value: 'gone' }, 'value is string once'],
    [{ key: 1776 }, 'key is number once'],
    [{ touchedAt: NOW / 1000 }, 'looks like seconds, and is read as milliseconds, in 1970: once, first on line 1777'],
    [{ touchedAt: NOW * 1000 }, 'touchedAt is in the future'],
  ])('%j', async (odd, warning) =>
    expect(await writing(source, jsonl(...rowsWith(odd)))).toEqual([expect.stringContaining(warning)]),
  );

  test('also with no checkpoint to compare with', async () => {
    expect(await writing(undefined, jsonl(...rowsWith(value({ n: 'n/a' }))))).toEqual([
      expect.stringContaining('value.n is string once'),
    ]);
  });

  test('and of none where all are sound', async () =>
    expect(await writing(source, jsonl(...rowsWith({})))).toEqual([]));
});

test('the recorded type is the usual one, though most rows have another', async () => {
  const input = jsonl(...['n/a', 'n/a', 1].map((n, i) => ({ key: `k${i}`, value: { ...sound(i), n } })));
  expect(await writing(source, input)).toEqual([expect.stringContaining('value.n is string 2 times')]);
});

test('a number too large for a double is told', async () => {
  const input = fileOf('input.jsonl', '{"key":"a","value":1e400}\n');
  expect(await writing(undefined, input)).toContainEqual(expect.stringContaining('value is infinite once'));
});

test('types that the old state has, though its schema missed them, are no news', async () => {
  const values = [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 'n/a', null, NaN];
  const mixed = await checkpointOf(storing(values.map((n, i) => [`k${i}`, { n }])), { partitions: 1 });
  expect(await writing(mixed, fileOf('state.jsonl', await textOf(mixed, 'jsonl')))).toEqual([]);
  expect(await transforming(mixed, (row: unknown) => row)).toEqual([]);
});

test("an empty cell in an aggregation's count, and a date that starts no window, are told", async () => {
  const grouped = stream(queueSource([['a']]))
    .withWatermark(() => NOW, 0)
    .groupByKey(String);
  const totals = await checkpointOf(grouped.aggregate({ n: count() }));
  expect(await writing(totals, fileOf('input.csv', 'key,n\na,1\nb,\n'))).toEqual([
    expect.stringContaining('value.n is null once, first as null on line 3'),
  ]);
  const windows = await checkpointOf(grouped.window({ size: '1 day' }).aggregate({ n: count() }));
  const row = (time: string) => ({ key: [{ $date: `2024-01-31T${time}:00.000Z` }, 'a'], value: { n: 1 } });
  expect(await writing(windows, jsonl(row('00:00'), row('08:00')))).toEqual([
    expect.stringMatching(/not the start of a window.*once, first on line 2/),
  ]);
});

describe('a transform', () => {
  test.each([
    [({ value }) => ({ value: { total: value.n + value.m } }), 'value.total is NaN 3 times'],
    [({ value }) => ({ value: { total: value.total } }), 'value.total is undefined 3 times'],
    [
      ({ value }) => ({ value: { total: value.n || 'none' } }),
      "value.total is string once, first as 'none' for the key 'k0'",
    ],
    [({ key, value }) => ({ key: value.n || key, value }), 'key is number 2 times'],
  ])('is told of its slip (%#)', async (transform, warning) =>
    expect(await transforming(source, transform)).toEqual([expect.stringContaining(warning)]),
  );

  test('may change every entry alike', async () => {
    const transform = ({ value }) => ({ key: value.n, value: { n: String(value.n), latest: null } });
    expect(await transforming(source, transform)).toEqual([]);
  });

  test('is told what its codec would change', async () => {
    const module = { default: () => ({ value: { at: new Date(0) } }), valueCodec: jsonCodec };
    expect(await transforming(source, module)).toEqual([expect.stringMatching(/value.at is date 3 times.*codec json/)]);
  });
});
