import { rmSync } from 'node:fs';
import { openCheckpointFiles } from '@statekeep/checkpoint';
import { count, foreachBatchSink, queueSource, stream } from '@statekeep/engine';
import { inspect, read, savepoint } from '@statekeep/tools';
import { writeCheckpoint } from '../../engine/src/log/query-log';
import { readCheckpoint } from '../../engine/src/log/read-log';
import { counts, made } from '../../spark/test/checkpoints';
import { statekeep } from './command';
import { all, checkpointOf, counting, newPath, run, stateOf, withCode } from './rig';

const [MINUTE, DAY] = [60_000, 86_400_000];
const NOW = Date.UTC(2024, 0, 31);
const AHEAD = NOW + 365 * DAY;
const at = (time: number) => ({ clock: () => time });
const filesOf = (checkpointLocation: string) => openCheckpointFiles({ checkpointLocation });
const logOf = async (location: string) => (await readCheckpoint(await filesOf(location)))!;

async function reset(source: string, options: object) {
  const warnings: string[] = [];
  const onWarning = (message: string) => warnings.push(message);
  return { ...(await savepoint(source, newPath(), { config: at(NOW), onWarning, ...options })), warnings };
}

describe('a watermark that a stray time has carried off', () => {
  const windows = (batches: number[][]) =>
    stream(queueSource(batches))
      .withWatermark((time) => time, '10 minutes')
      .groupByKey(() => 'k')
      .window({ size: '1 minute' })
      .aggregate({ n: count() });
  const totals = (output: { n: number }[][]) => output.flat().map(({ n }) => n);
  const FIRST = [NOW, NOW + 1];

  /** Its window is still open, and the next batch would find every row late. */
  async function spoilt() {
    const { location } = await savepoint(await checkpointOf(windows([FIRST])), newPath());
    const { query, batch } = await logOf(location);
    rmSync(`${location}/log`, { recursive: true });
    await writeCheckpoint(await filesOf(location), query, {
      ...batch!,
      watermarks: [{ current: AHEAD, previous: AHEAD }],
    });
    return location;
  }

  test('is forgotten, and the state is kept', async () => {
    const source = await spoilt();
    const { location, warnings } = await reset(source, { resetWatermark: true });
    expect(warnings).toEqual([expect.stringMatching(/was 2025-01-30.*may get the window twice/)]);
    expect(totals(await run(windows([FIRST, [NOW + 2]]), location))).toEqual([3]);
    expect(totals(await run(windows([FIRST, [NOW + 2]]), source))).toEqual([]);
  });

  test('is set to a time by the command, and rows before that stay late', async () => {
    const target = newPath();
    const result = await statekeep('savepoint', await spoilt(), target, '--reset-watermark', '2024-01-31T00:00:00Z');
    expect(result).toMatchObject({ status: 0, stderr: expect.stringContaining('warning: The watermark was') });
    expect((await logOf(target)).batch!.watermarks).toEqual([{ current: NOW, previous: NOW }]);
    expect(totals(await run(windows([FIRST, [NOW - MINUTE, NOW + 2]]), target))).toEqual([3]);
  });

  test('goes with the state', async () => {
    const { location, warnings } = await reset(await spoilt(), { excludeState: true });
    expect([totals(await run(windows([FIRST, [NOW + 2]]), location)), warnings]).toEqual([[1], []]);
  });

  test('cannot be set where there is none, nor to what is no time', async () => {
    const source = await checkpointOf(counting([['a']]));
    await expect(reset(source, { resetWatermark: NOW })).rejects.toEqual(withCode('INVALID_ARGUMENT', 'withWatermark'));
    expect((await reset(source, { resetWatermark: true })).warnings).toEqual([expect.stringContaining('no watermark')]);
    for (const time of ['soon', NaN, new Date(NaN), null])
      await expect(reset(source, { resetTime: time })).rejects.toEqual(withCode('INVALID_ARGUMENT', 'resetTime'));
    expect(await statekeep('savepoint', '--reset-time', source, newPath())).toMatchObject({
      status: 2,
      stderr: expect.stringContaining('put the flag last'),
    });
  });
});

describe('after a batch with the clock a year ahead', () => {
  const BATCHES = [['early'], ['a', 'b']];

  async function spoilt(query: (batches: string[][]) => ReturnType<typeof counting>, config = {}, later = {}) {
    const source = await checkpointOf(query(BATCHES.slice(0, 1)), { ...config, ...at(NOW - DAY) });
    await run(query(BATCHES), source, { ...config, ...later, ...at(AHEAD) });
    return source;
  }

  test('a timeout of a minute fires a minute after the reset', async () => {
    const query = (batches: string[][]) => counting(batches, { timeout: MINUTE });
    const { location, warnings } = await reset(await spoilt(query), { resetTime: true });
    expect(warnings).toEqual([expect.stringMatching(/was 2025-01-30.*stays gone/)]);
    expect((await run(query([...BATCHES, ['b']]), location, at(NOW + MINUTE))).flat()).toEqual([['b', 2]]);
    expect((await run(query([...BATCHES, ['b']]), location, at(NOW + MINUTE + 1))).flat()).toEqual([['a', -1]]);
    expect(await stateOf(location)).toEqual({ b: 2 });
  });

  test('a long timeout from before the wrong clock stays where it was', async () => {
    const query = (batches: string[][]) => counting(batches, { timeout: 1000 * DAY });
    const { location } = await reset(await spoilt(query), { resetTime: new Date(NOW) });
    const timers = await all(read(location, { store: 'timers', prefix: [null] }));
    expect(Object.fromEntries(timers.map(({ key, value }) => [key[1], (value - NOW) / DAY]))).toEqual({
      early: 999,
      a: 1000,
      b: 1000,
    });
  });

  test('an event-time timeout stays where it was', async () => {
    const query = stream(queueSource([[NOW]]))
      .withWatermark((time) => time, DAY)
      .dropDuplicates((time) => time);
    const { location } = await reset(await checkpointOf(query, at(AHEAD)), { resetTime: true });
    expect(await all(read(location, { store: 'timers', prefix: [null] }))).toMatchObject([{ value: NOW + DAY }]);
  });

  test.each([
    ['strict', { stateExpirySecs: 60, strictExpire: true }, {}],
    ['lazy', { stateExpirySecs: 60 }, {}],
    ['first set in that batch', {}, { stateExpirySecs: 60 }],
  ])('expiry goes on: %s', async (_, config, later) => {
    const { location } = await reset(await spoilt(counting, config, later), { resetTime: true });
    const goOn = (time: number) => run(counting([...BATCHES, ['b']]), location, { ...config, ...later, ...at(time) });
    expect((await goOn(NOW + MINUTE - 1)).flat()).toEqual([['b', 2]]);
    await goOn(NOW + 1.6 * MINUTE);
    expect(await stateOf(location)).toEqual({ b: 2 });
  });

  test.each(['resetTime', 'excludeState'])('%s takes back a batch that was only begun', async (option) => {
    const source = await checkpointOf(counting(BATCHES.slice(0, 1)), at(NOW - DAY));
    const sink = foreachBatchSink(() => Promise.reject(new Error('down')));
    await expect(run(counting(BATCHES), source, { sink, ...at(AHEAD) })).rejects.toThrow('down');
    const { batch, open } = await logOf((await reset(source, { [option]: true })).location);
    expect([batch!.time, open]).toEqual([NOW - DAY, { batchId: 1, time: NOW, offset: 1 }]);
  });

  test('a time that is not ahead stays, and the command says so', async () => {
    const [source, target] = [await checkpointOf(counting(BATCHES), at(NOW)), newPath()];
    const result = await statekeep('savepoint', source, target, '--reset-time');
    expect(result).toMatchObject({ status: 0, stderr: expect.stringContaining('so it stays') });
    expect((await logOf(target)).batch!.time).toBe(NOW);
  });
});

test("Spark's watermark is set and forgotten, and its time is refused", async () => {
  const source = await made(newPath(), counts(3));
  const { location } = await reset(source, { resetWatermark: NOW });
  expect((await inspect(location)).details).toEqual({ watermark: '2024-01-31T00:00:00.000Z' });
  for (const option of ['resetWatermark', 'excludeState'])
    expect((await inspect((await reset(location, { [option]: true })).location)).details).toEqual({});
  await expect(reset(source, { resetTime: true })).rejects.toEqual(withCode('INVALID_ARGUMENT', 'migrate --transform'));
});
