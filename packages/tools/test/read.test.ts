import { count, foreachBatchSink, queueSource, stream } from '@statekeep/engine';
import { changes, inspect, read, verify } from '@statekeep/tools';
import { KeyText } from '../src/tools/steps/key-filter';
import { all, checkpointOf, counting, digestOf, fileOf, newPath, run, stateOf, storing, withCode } from './rig';

const BATCHES = [['ab', 'ac', 'b'], ['ab', '!b'], ['c']];
const keysOf = async (...args: Parameters<typeof read>) => (await all(read(...args))).map(({ key }) => key);

describe('read', () => {
  let checkpoint: string;
  beforeAll(async () => (checkpoint = await checkpointOf(counting(BATCHES))));

  test('gives any retained batch, and changes nothing', async () => {
    const before = digestOf(checkpoint);
    expect(await stateOf(checkpoint)).toEqual({ ab: 2, ac: 1, c: 1 });
    expect(await stateOf(checkpoint, { batch: 0 })).toEqual({ ab: 1, ac: 1, b: 1 });
    await Promise.all([inspect(checkpoint), verify(checkpoint), all(changes(checkpoint, { from: 0 }))]);
    expect(digestOf(checkpoint)).toBe(before);
  });

  test('says that it has no use for the schemas of a Spark checkpoint', async () => {
    const onWarning = jest.fn();
    expect(await keysOf(checkpoint, { keySchema: 'word STRING', onWarning })).toHaveLength(3);
    expect(onWarning.mock.calls).toEqual([[expect.stringContaining("is for Spark's checkpoints")]]);
  });

  test('filters by partition, key and prefix, and stops at a limit', async () => {
    const rows = await all(read(checkpoint));
    for (const partition of [0, 1])
      expect(await all(read(checkpoint, { partition }))).toEqual(rows.filter((row) => row.partition === partition));
    expect(await stateOf(checkpoint, { key: 'ac' })).toEqual({ ac: 1 });
    expect(await stateOf(checkpoint, { key: 'a' })).toEqual({});
    expect(await stateOf(checkpoint, { prefix: 'a' })).toEqual({ ab: 2, ac: 1 });
    expect(await all(read(checkpoint, { limit: 2 }))).toEqual(rows.slice(0, 2));
  });

  test.each([
    [{ batch: 3 }, withCode('VERSION_NOT_FOUND', 'retains batches 0 to 2')],
    [{ operator: 1 }, withCode('INVALID_ARGUMENT', 'operators are 0 (mapWithState)')],
    [{ store: 'timers' }, withCode('INVALID_ARGUMENT', "Choose among 'default'")],
    [{ partition: 2 }, withCode('INVALID_ARGUMENT', 'has 0 to 1')],
    [{ prefix: 5 }, withCode('INVALID_ARGUMENT', 'A prefix is')],
    [{ config: { 'reddis.host': 'x' } }, withCode('INVALID_CONFIG', 'redis.host')],
  ])('refuses %j', (options, error) => expect(all(read(checkpoint, options))).rejects.toEqual(error));

  test('refuses what is not a checkpoint', async () => {
    await expect(all(read(newPath()))).rejects.toEqual(withCode('INVALID_ARGUMENT', 'is empty or does not exist'));
    await expect(all(read(`${fileOf('notes.txt', '')}/..`))).rejects.toEqual(
      withCode('INVALID_ARGUMENT', 'is neither'),
    );
  });

  test("takes a typed key by the type of the store's keys", async () => {
    const texts = await checkpointOf(storing([['12', 0]]));
    expect(await keysOf(texts, { key: new KeyText('12') })).toEqual(['12']);
    const mixed = await checkpointOf(storing(['12', 12, ['a', 1], ['ab', 1]].map((key) => [key, 0])));
    expect(await keysOf(mixed, { key: new KeyText('12') })).toEqual([12]);
    expect(await keysOf(mixed, { key: new KeyText('"12"') })).toEqual(['12']);
    expect(await keysOf(mixed, { prefix: new KeyText('["a"]') })).toEqual([['a', 1]]);
  });

  test("finds a key's windows, in the operator that is named", async () => {
    const rows = [0, 10, 11].map((time) => ({ time, user: time === 11 ? 'bob' : 'ann' }));
    const windows = await checkpointOf(
      stream(queueSource([rows]))
        .dropDuplicates(({ time }) => time)
        .groupByKey(({ user }) => user)
        .window({ size: 10, eventTime: ({ time }) => new Date(time) })
        .aggregate({ n: count() }),
    );
    expect(await keysOf(windows, { operator: 1, key: 'ann' })).toEqual([0, 10].map((time) => [new Date(time), 'ann']));
    expect(await keysOf(windows, { operator: 1, prefix: [new Date(0)] })).toEqual([[new Date(0), 'ann']]);
    const onWarning = jest.fn();
    expect(await keysOf(windows, { onWarning })).toHaveLength(3);
    expect(onWarning).toHaveBeenCalledWith(expect.stringContaining('--operator'));
  });
});

test('changes lists puts, removals and expiry, and read shows old batches as of their own time', async () => {
  const checkpoint = newPath();
  const options = { partitions: 1, stateExpirySecs: 10, strictExpire: true };
  await run(counting(BATCHES.slice(0, 2)), checkpoint, options);
  await run(counting(BATCHES), checkpoint, { ...options, clock: () => 20_000 });
  const listed = async (range: { from: number; to?: number; key?: string }) =>
    (await all(changes(checkpoint, range))).map((row) => Object.values(row).join(' ')).sort();

  expect(await listed({ from: 1 })).toEqual([
    '1 0 put ab 2',
    '1 0 removed b',
    '2 0 expired ab',
    '2 0 expired ac',
    '2 0 put c 1',
  ]);
  expect(await listed({ from: 0, to: 1, key: 'b' })).toEqual(['0 0 put b 1', '1 0 removed b']);
  await expect(listed({ from: 2, to: 1 })).rejects.toEqual(withCode('INVALID_ARGUMENT', 'to must be'));
  expect(await all(read(checkpoint, { batch: 1, key: 'ab' }))).toEqual([
    { partition: 0, key: 'ab', value: 2, touchedAt: 1000 },
  ]);
});

test.each(['memory', 'rocksdb'])(
  'beside a query on %s, the tools neither fence it nor refresh its keys',
  async (providerClass) => {
    const config = { providerClass, 'rocksdb.localDir': newPath('local') };
    const [checkpointLocation, batches] = [newPath(), [['a']]];
    let now = 0;
    const sink = foreachBatchSink(() => undefined);
    const options = { checkpointLocation, sink, stateExpirySecs: 10, strictExpire: true, clock: () => now };
    await using query = await counting(batches).start({ ...config, ...options, stopOnSignals: false });
    await query.processAllAvailable();

    now = 9000;
    expect(await stateOf(checkpointLocation, { config, key: 'a' })).toEqual({ a: 1 });
    expect(await all(changes(checkpointLocation, { config, from: 0 }))).toHaveLength(1);
    expect(await verify(checkpointLocation)).toMatchObject({ ok: true });
    now = 10_000;
    batches.push(['a']);
    await query.processAllAvailable();
    expect(await all(read(checkpointLocation, { config }))).toMatchObject([{ key: 'a', value: 1, touchedAt: 10_000 }]);
  },
);

describe('inspect', () => {
  test('gives the batches that the state still has, and each store with its partitions', async () => {
    const batches = ['a', 'b', 'c', 'd', 'e'].map((word) => [word]);
    const options = { minBatchesToRetain: 3, stateExpirySecs: 60, queryName: 'words' };
    const checkpoint = await checkpointOf(counting(batches, { timeout: 5000, name: 'counts' }), options);
    const found = await inspect(checkpoint);
    expect(found).toMatchObject({
      ...{
        format: 'statekeep',
        backend: 'memory',
        lastCommittedBatchId: 4,
        stateVersion: 5,
        retainedBatchIds: [2, 3, 4],
      },
      details: { queryName: 'words', source: 'queue' },
      operators: [{ id: 0, name: 'counts', partitions: 2, storeNames: ['default', 'timers'] }],
    });
    const [state] = found.operators[0].stores;
    expect(state).toMatchObject({
      keySchema: 'string',
      valueSchema: 'number',
      numKeys: 5,
      expiry: { stateExpirySecs: 60 },
    });
    expect(state.sizeBytes).toBeGreaterThan(0);
    for (const { partition, numKeys } of state.partitions)
      expect(await keysOf(checkpoint, { partition })).toHaveLength(numKeys);
    expect(await inspect(checkpoint, { batch: 2 })).toMatchObject({
      stateVersion: 3,
      operators: [{ stores: [{ numKeys: 3 }, {}] }],
    });
  });

  test('describes a query that has committed nothing', async () => {
    const checkpoint = await checkpointOf(counting([]));
    expect(await inspect(checkpoint)).toMatchObject({
      lastCommittedBatchId: null,
      operators: [{ stores: [{ numKeys: 0 }] }],
    });
    await expect(all(read(checkpoint))).rejects.toEqual(withCode('VERSION_NOT_FOUND', 'no committed batch'));
  });
});
