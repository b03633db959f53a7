import path from 'node:path';
import { fileSource, stream, sum } from '@statekeep/engine';
import { read, savepoint, verify } from '@statekeep/tools';
import { all, counting, newPath, run, stateOf } from '../../packages/tools/test/rig';
import { describeWithOwnRedis } from '../servers/redis';
import { runTotals, SAVED_BATCH } from './archived';
import { runFiles } from './files';
import { runOperators } from './operators';
import { FILES, runQuery, writeInput } from './query';
import { copyOf, golden, useRedisDump } from './samples';
import { runTimers } from './timers';

const window = (second, user) => [new Date(second * 1000), user];
const byKey = (rows) => Object.fromEntries(rows.map(({ key, value }) => [JSON.stringify(key), value]));

function inputOf(files) {
  const input = path.dirname(newPath());
  writeInput(input, files);
  return input;
}

/** `configOf` says where the state is or goes, for the tools and for the query. */
function testSessions(name, configOf) {
  let location;
  let config;
  beforeEach(() => {
    location = copyOf(name);
    config = { 'rocksdb.localDir': newPath('local'), ...configOf() };
  });
  const goOn = (now, files) => runQuery(inputOf(files), now, { ...config, checkpointLocation: location });

  test('opens whole in the tools, with its windows, sessions, timeouts and touch times', async () => {
    expect(await verify(location, { config })).toEqual({ ok: true, lastWholeBatchId: 2, problems: [] });
    const rows = (operator, store = 'default') => all(read(location, { config, operator, store }));
    const [windows, sessions, timers] = [await rows(0), await rows(1), await rows(1, 'timers')];
    expect(byKey(windows)).toEqual(
      byKey([
        { key: window(20, 'ann'), value: { visits: 2, amount: { count: 2, sum: 14 } } },
        { key: window(20, 'bob'), value: { visits: 1, amount: { count: 1, sum: 7 } } },
      ]),
    );
    expect(byKey(sessions)).toEqual({ '"ann"': 2, '"bob"': 1, '"cyd"': 1, '"dee"': 1 });
    expect(byKey(timers.filter(({ key }) => key[0] === null))).toEqual({
      '[null,"ann"]': 45_000,
      '[null,"bob"]': 35_000,
      '[null,"cyd"]': 35_000,
      '[null,"dee"]': 45_000,
    });
    expect([...windows, ...sessions].map(({ touchedAt }) => touchedAt)).toEqual(Array(6).fill(1000));
  });

  test('goes on from its offsets, closes its windows and fires its timeouts', async () => {
    expect(await goOn(2000, FILES.length)).toEqual({
      3: [],
      4: ['ann at 20: 7, 4 so far', 'bob at 20: 8, 3 so far', 'cyd left after 1'],
      5: ['ann at 40: 10, 5 so far', 'eve at 40: 11, 1 so far', 'dee left after 1', 'bob left after 3'],
      6: ['ann left after 5', 'eve left after 1'],
    });
  });

  test('lets its state expire', async () => {
    await goOn(3 * 3_600_000, 2);
    for (const operator of [0, 1]) expect(await all(read(location, { config, operator }))).toEqual([]);
  });
}

describe.each(['checkpoint', 'savepoint'])('the %s of format 1', (name) => {
  describe('on memory, the default,', () => testSessions(name, () => ({})));
  describe('on rocksdb', () => testSessions(name, () => ({ providerClass: 'rocksdb' })));
});

describeWithOwnRedis('a log of format 1 whose state is on Redis', () => {
  const server = useRedisDump('on-redis.json');
  testSessions('on-redis', () => server.config);
});

describeWithOwnRedis('an archive of format 1', () => {
  const server = useRedisDump('archived.json');

  test('gives the offsets of the pruned batch that Redis has fallen back to', async () => {
    const [location, checkpointLocation, { config }] = [copyOf('archived'), newPath(), server];
    expect(await verify(location, { config })).toMatchObject({ ok: false, lastWholeBatchId: SAVED_BATCH });
    await savepoint(location, checkpointLocation, { config, batch: SAVED_BATCH });
    const output = await runTotals(SAVED_BATCH + 2, { checkpointLocation });
    expect(output).toEqual({ 5: 21, 6: 28 });
  });
});

describe.each(['memory', 'rocksdb'])("a tool's target of format 1, on %s,", (providerClass) => {
  const newConfig = () => ({ providerClass, 'rocksdb.localDir': newPath('local') });

  test('gives the state that it was bootstrapped with to a new query', async () => {
    const [location, config] = [copyOf('bootstrapped'), newConfig()];
    expect(await verify(location, { config })).toEqual({ ok: true, lastWholeBatchId: 0, problems: [] });
    expect(await all(read(location, { config, key: 'cyd' }))).toMatchObject([{ value: 30, touchedAt: 500 }]);
    expect(await stateOf(location, { config })).toEqual({ ann: 10, bob: 20, cyd: 30, dee: 40 });

    // The target has the time at which it was made, which is a little before this.
    const clock = () => Date.UTC(2027, 0);
    const output = await run(counting([['ann', 'eve', 'dee', 'ann']]), location, { ...config, clock });
    expect(Object.keys(output)).toEqual(['1']);
    expect(output[1].map(String).sort()).toEqual(['ann,11', 'ann,12', 'dee,41', 'eve,1']);
    expect(await stateOf(location, { config })).toEqual({ ann: 12, bob: 20, cyd: 30, dee: 41, eve: 1 });
  });

  test('with no state gives its place in the files to a query with other operators and partitions', async () => {
    const [location, config] = [copyOf('stateless'), newConfig()];
    expect(await verify(location, { config })).toEqual({ ok: true, lastWholeBatchId: 2, problems: [] });

    const totals = stream(fileSource<{ user: string; amount: number }>(inputOf(FILES.length)))
      .groupByKey(({ user }) => user)
      .aggregate({ total: sum(({ amount }) => amount) });
    const output = await run(totals, location, { ...config, partitions: 3 });
    expect(Object.keys(output)).toEqual(['3']);
    expect(Object.fromEntries(output[3].map(({ key, total }) => [key, total]))).toEqual({
      ann: 22,
      bob: 9,
      eve: 11,
      late: 0,
    });
  });

  test('with no state gives its watermark to the query that it came from', async () => {
    const output = await runQuery(inputOf(FILES.length), 2000, {
      ...newConfig(),
      checkpointLocation: copyOf('stateless'),
    });
    // The visit at second 4 is late.
    expect(output).toEqual({
      3: [],
      4: ['bob at 20: 9, 1 so far'],
      5: ['ann at 40: 10, 1 so far', 'eve at 40: 11, 1 so far', 'bob left after 1'],
      6: ['ann left after 1', 'eve left after 1'],
    });
  });
});

test('a savepoint of format 1 with every other operator replays its open batch, and goes on from merged offsets', async () => {
  const checkpointLocation = copyOf('operators');
  const output = await runOperators(golden('numbers'), { checkpointLocation });
  const after = (n) => {
    const stdev = expect.closeTo(Math.sqrt((n * n - 1) / 12), 9);
    return [['all', { updates: n, last: { key: null, sum: (n * (n + 1)) / 2, min: 1, max: n, stdev, most: 52 } }]];
  };
  // The last number is a duplicate.
  expect(output).toEqual({ 102: after(103), 103: after(104), 104: [['all', { updates: 104 }]] });
});

test('a checkpoint of format 1 goes on in the middle of a Parquet file, and knows a file that was renamed', async () => {
  const checkpointLocation = copyOf('files');
  const output = await runFiles(golden('files-input'), checkpointLocation);
  expect(output).toEqual({ 2: [5, 6], 3: [7, 8], 4: [9] });
});

test('a checkpoint of format 1 goes on in its queue, knows its duplicates, and fires timers in processing time', async () => {
  const checkpointLocation = copyOf('timers');
  expect(await runTimers(checkpointLocation, 2, 7000)).toEqual(['ann 2', 'bob alarm']);
  expect(await runTimers(checkpointLocation, 2, 11_500)).toEqual(['bob idle after 1']);
});
