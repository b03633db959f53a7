import { openCheckpointFiles } from '@statekeep/checkpoint';
import { count, foreachBatchSink, queueSource, stream, sum } from '@statekeep/engine';
import { readCheckpoint } from '@statekeep/engine/for-tools';
import { migrate, rescale, savepoint, verify } from '@statekeep/tools';
import { captureWarnings } from '../../engine/test/rig';
import { newPath, run } from './rig';
import { eventsOf, halfOf, profiles, QUERIES, STATE, stoppedAfter } from './variables-rig';

const logOf = async (checkpointLocation) => readCheckpoint(await openCheckpointFiles({ checkpointLocation }));
const quiet = { onWarning: () => undefined };

test.each(Object.keys(QUERIES))('a %s goes on from each kind of copy as if it had not stopped', async (name) => {
  const { location, rest, restFrom } = await halfOf(QUERIES[name]);
  for (const target of [
    await savepoint(location, newPath()),
    await rescale(location, newPath(), { partitions: 3 }),
    await migrate(location, newPath(), { to: { providerClass: 'rocksdb' } }),
  ]) {
    expect((await logOf(target.location)).query.inputs).toBe(name.startsWith('join') ? 2 : undefined);
    expect(await verify(target.location)).toEqual({ ok: true, lastWholeBatchId: 1, problems: [] });
    expect(await restFrom(target.location)).toEqual(rest);
  }
});

test('several inputs keep their places without the state, and the state without their places', async () => {
  const totals = (a, b) =>
    stream(queueSource(a))
      .union(stream(queueSource(b)))
      .groupByKey(() => 'all')
      .aggregate({ total: sum(Number) })
      .map(({ total }) => total);
  const location = newPath();
  await run(totals([[1], [2]], [[10]]), location);
  const stateless = await savepoint(location, newPath(), { excludeState: true });
  expect((await run(totals([[1], [2], [4]], [[10], [20]]), stateless.location)).flat()).toEqual([24]);
  const placeless = await savepoint(location, newPath(), { resetSource: true });
  expect((await logOf(placeless.location)).query.inputs).toBeUndefined();
  expect((await run(totals([[100]], [[200]]), placeless.location)).flat()).toEqual([313]);
});

test('a reset sets the watermark of each input, and takes back the time from which one counts as idle', async () => {
  const input = (time) => stream(queueSource([[time]])).withWatermark(Number, 0, { idleAfter: 1000 });
  const { location } = await stoppedAfter(input(500).union(input(700)), 0, { clock: () => 9000 });
  const target = await savepoint(location, newPath(), { resetWatermark: 100, resetTime: 2000, ...quiet });
  const reset = { current: 100, previous: null, activeAt: 2000, movedAt: 2000 };
  expect((await logOf(target.location)).batch.watermarks).toEqual([reset, reset]);
});

test('a batch that was begun keeps the results of mapAsync, unless the state is left out', async () => {
  const totals = (factor) =>
    stream(queueSource([[1], [2]]))
      .mapAsync(async (n) => n * factor)
      .groupByKey(() => 'all')
      .aggregate({ total: sum(Number) })
      .map(({ total }) => total);
  const location = newPath();
  const sink = foreachBatchSink((_, batchId) => (batchId === 1 ? Promise.reject(new Error('away')) : undefined));
  await expect(run(totals(10), location, { sink })).rejects.toThrow('away');
  const rescaled = await rescale(location, newPath(), { partitions: 3 });
  expect((await run(totals(1000), rescaled.location)).flat()).toEqual([30]);
  const stateless = await savepoint(location, newPath(), { excludeState: true });
  expect((await run(totals(1000), stateless.location)).flat()).toEqual([2000]);
});

test('a backlog of timers is worked off after a rescale, before any new row', async () => {
  const firing = () =>
    stream(queueSource([[1], [30_000], [30_001], [30_002]]))
      .withWatermark(Number, 0)
      .groupByKey(() => 'key')
      .transformWithState({
        timeMode: 'eventTime',
        async onRows(_, [time], { timers, emit }) {
          for (let i = 0; time === 1 && i < 17_000; i++) await timers.register(2 + i);
          emit('row');
        },
        onTimer: (_key, _time, { emit }) => emit('timer'),
      })
      .groupByKey(String)
      .aggregate({ n: count() });
  const { location, output } = await stoppedAfter(firing(), 2);
  expect((await logOf(location)).batch.backlog).toBe(true);
  const target = await rescale(location, newPath(), { partitions: 3 });
  expect([...output, ...(await run(firing(), target.location)).flat()]).toEqual(
    (await run(firing(), newPath())).flat(),
  );
  const stateless = await savepoint(location, newPath(), { excludeState: true });
  expect((await logOf(stateless.location)).batch.backlog).toBeUndefined();
});

test('the savepoint that the warning names has a variable that was taken out, and a later one does not', async () => {
  const warnings = captureWarnings();
  const { location, rest, restFrom } = await halfOf(QUERIES.transformWithState);
  await run(profiles(eventsOf(3), { recent: STATE.recent, seen: STATE.seen }), location);
  expect(warnings).toEqual([expect.stringContaining('--batch 1')]);
  expect(await restFrom((await savepoint(location, newPath(), { batch: 1 })).location)).toEqual(rest);
  expect(await restFrom((await rescale(location, newPath(), { batch: 1, partitions: 3 })).location)).toEqual(rest);
  const { query } = await logOf((await savepoint(location, newPath())).location);
  expect([query.operators[0].stores.length, query.retired]).toEqual([3, undefined]);
});
