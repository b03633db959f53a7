import { count, last, queueSource, stream, topN } from '@statekeep/engine';
import { migrate, write } from '@statekeep/tools';
import { jsonl, newPath, run, withCode } from './rig';

/** `[key, time, name]` */
const FIRST = [
  ['a', 0, 'r0'],
  ['a', 1, 'r1'],
  ['a', 2, 'r2'],
  ['a', 1000, 'r3'],
  ['b', 2000, 'r4'],
];
const name = ([, , text]) => text;

const sessions = (batches, outputs: object = { latest: last(name), n: count() }) =>
  stream(queueSource(batches))
    .withWatermark(([, time]) => time, '1 hour')
    .groupByKey(([key]) => key)
    .window({ gap: 100 })
    .aggregate(outputs, { outputMode: 'update' });

async function stored(outputs?: object) {
  const location = newPath();
  await run(sessions([FIRST], outputs), location);
  return location;
}

async function afterTransform(transform, outputs?: object) {
  const { location } = await migrate(await stored(outputs), newPath(), { transform });
  return (await run(sessions([FIRST, [['a', 3, 'new']]], outputs), location)).flat();
}

const withBuffers = (buffers) => (row) => ({ ...row, value: { ...row.value, buffers } });

test.each([
  ['leaves out nextArrival', ({ key, value: { end, buffers } }) => ({ key, value: { end, buffers } })],
  ["drops a key's last session", (row) => (row.time === 1000 ? undefined : row)],
  ['puts a session with a lower number last', (row) => ({ ...row, key: 'a' })],
])('a new row comes last after a transform that %s', async (_, transform) => {
  expect(await afterTransform(transform)).toMatchObject([{ latest: 'new', n: 4 }]);
});

test.each([
  ['is shorter than the gap', [[0, { end: 99 }]], 'gap of 100 ms'],
  ['has no whole nextArrival', [[0, { end: 100, nextArrival: 'x' }]], 'nextArrival'],
  [
    'overlaps another',
    [
      [0, { end: 100 }],
      [20, { end: 120 }],
    ],
    'Merge them',
  ],
])('write refuses a session that %s', async (_, given, message) => {
  const rows = given.map(([time, value]) => ({ key: 'a', time, value: { ...value, buffers: { latest: null, n: 1 } } }));
  const input = jsonl(...rows);
  await expect(write(await stored(), newPath(), { input })).rejects.toEqual(withCode('INVALID_ARGUMENT', message));
});

test('an undefined buffer stops the query, and is not counted from', async () => {
  await expect(afterTransform(withBuffers({ n: undefined }), { n: count() })).rejects.toThrow(/'n' is undefined/);
});

test('bare values in the buffer of topN stop the query', async () => {
  await expect(afterTransform(withBuffers({ top: ['z'] }), { top: topN(name, 2) })).rejects.toThrow(
    /array of \{ value/,
  );
});
