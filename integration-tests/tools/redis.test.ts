import { readFileSync } from 'node:fs';
import path from 'node:path';
import { foreachBatchSink } from '@statekeep/engine';
import { changes, inspect, migrate, savepoint, verify } from '@statekeep/tools';
import { createProvider } from '@statekeep/core';
import { flagsOf, launch, statekeep } from '../../packages/tools/test/command';
import * as rig from '../../packages/tools/test/rig';
import { describeWithOwnRedis, describeWithRedis, startOwnRedis, startRedis, type RedisServer } from '../servers/redis';
import { BATCHES, flightQuery } from './flights';

const { all, besides, checkpointOf, counting, fileOf, newPath, run, stateOf, withCode } = rig;

describeWithRedis('the tools on Redis', () => {
  let redis: RedisServer;
  beforeAll(async () => (redis = await startRedis()), 120_000);
  afterAll(() => redis?.stop());

  test('half of the flights, savepoint, rescale, a new schema, a move to Redis and the rest give what one run gives', async () => {
    const rocksdb = { providerClass: 'rocksdb', 'rocksdb.localDir': newPath('local'), partitions: 4 };
    const whole = newPath();
    const expected = await run(flightQuery(BATCHES, 'new'), whole, rocksdb);

    // Stopped in mid-stream, as a live query would be, with windows and timeouts pending.
    const half = newPath();
    const output: string[][] = [];
    const sink = foreachBatchSink<string>((rows, batchId) => (output[batchId] = rows));
    const query = await flightQuery(BATCHES, 'old').start({
      ...rocksdb,
      checkpointLocation: half,
      sink,
      stopOnSignals: false,
    });
    await query.on('progress', ({ batchId }) => batchId === BATCHES / 2 - 1 && void query.stop()).awaitTermination();
    expect(output).toHaveLength(BATCHES / 2);

    const [saved, rescaled, evolved, moved] = [newPath(), newPath(), newPath(), newPath()];
    const transform = fileOf(
      'evolve.mjs',
      'export default ({ value: [flights, delay] }) => ({ value: { flights, delay } });',
    );
    for (const args of [
      ['savepoint', half, saved],
      ['rescale', saved, rescaled, '--partitions', 7],
      ['migrate', rescaled, evolved, '--operator', 1, '--transform', transform],
      ['migrate', evolved, moved, ...flagsOf('--to', redis.config)],
    ])
      expect(await statekeep(...args)).toMatchObject({ status: 0 });
    expect(rig.filesIn(moved).map((file) => path.basename(path.dirname(file)))).toEqual(['log']);
    const { config } = redis;
    const { backend, operators } = await inspect(moved, { config });
    expect([backend, operators.map(({ partitions }) => partitions)]).toEqual(['redis', [7, 7]]);
    for (const { numKeys } of operators.flatMap(({ stores }) => stores)) expect(numKeys).toBeGreaterThan(100);

    Object.assign(output, await run(flightQuery(BATCHES, 'new'), moved, { ...config, partitions: 7 }));
    expect(output).toEqual(expected);
    expect(output[BATCHES / 2].filter((row) => row.includes('ended')).length).toBeGreaterThan(0);
    for (const operator of [0, 1])
      expect(await stateOf(moved, { operator, config })).toEqual(await stateOf(whole, { operator }));
    expect(await verify(moved, { config })).toMatchObject({ ok: true, lastWholeBatchId: expected.length - 1 });
  }, 240_000);

  test('a savepoint holds the state as files, and its copies on one server never meet', async () => {
    const { config } = redis;
    const batches = [['a', 'b'], ['a']];
    const source = await checkpointOf(counting(batches), config);
    expect(await all(changes(source, { config, from: 1 }))).toMatchObject([{ key: 'a', value: 2 }]);
    const saved = await savepoint(source, newPath(), { config, batch: 0 });
    expect(await stateOf(saved.location)).toEqual({ a: 1, b: 1 });

    const moved = await migrate(source, newPath(), { config, to: config });
    await run(counting([...batches, ['moved']]), moved.location, config);
    await run(counting([...batches, ['saved']]), saved.location, config);
    await run(counting([...batches, ['source']]), source, config);
    for (const [word, location] of Object.entries({ moved: moved.location, saved: saved.location, source }))
      expect(await stateOf(location, { config })).toEqual({ a: 2, b: 1, [word]: 1 });
  });

  test('a providerClass from before a move does not make sound state look lost', async () => {
    const source = await checkpointOf(counting([['a']]), redis.config);
    await expect(verify(source, { config: { providerClass: 'RocksDBStateStoreProvider' } })).rejects.toEqual(
      withCode('INVALID_CONFIG', 'The state is in redis'),
    );
  });

  test('stores with no log are found by their config', async () => {
    const config = { ...redis.config, stateId: newPath() };
    await using provider = await createProvider(config);
    await provider.transact({ partitionId: 1 }, (store) => store.put('a', 1));
    expect(await stateOf(newPath(), { config })).toEqual({ a: 1 });
  });
});

describeWithOwnRedis('the tools on a Redis of their own', () => {
  let redis: Awaited<ReturnType<typeof startOwnRedis>>;
  beforeAll(async () => (redis = await startOwnRedis()), 120_000);
  afterAll(() => redis?.stop());

  test('a move that fails takes its entries off the server', async () => {
    const source = await checkpointOf(counting([['a', 'b', 'c']]).dropDuplicates(([word]) => word));
    const [target, transform] = [newPath(), () => Promise.reject(new Error('no'))];
    await expect(migrate(source, target, { to: redis.config, operator: 1, transform })).rejects.toThrow('no');
    expect([besides(target), await redis.node.call('keys', '*:entries')]).toEqual([[], []]);
  });

  test('verify reports state that the server has lost', async () => {
    const source = await checkpointOf(counting([['a']]), redis.config);
    await redis.node.call('flushall');
    expect(await verify(source)).toMatchObject({ ok: false, lastWholeBatchId: null });
    await expect(savepoint(source, newPath())).rejects.toEqual(withCode('VERSION_NOT_FOUND'));
  });

  test('a password is needed again, and is in no checkpoint and no message', async () => {
    await redis.node.call('acl', 'setuser', 'ops', 'on', '>hunter2', '~*', '+@all');
    const login = { 'redis.username': 'ops', 'redis.password': 'hunter2' };
    const { location } = await migrate(await checkpointOf(counting([['a']])), newPath(), {
      to: { ...redis.config, ...login },
    });
    expect(await stateOf(location, { config: login })).toEqual({ a: 1 });
    expect(rig.filesIn(location).filter((file) => readFileSync(file, 'utf8').includes('hunter2'))).toEqual([]);

    const wrong = flagsOf('--conf', { ...redis.config, ...login, 'redis.password': 'hunter3' });
    for (const args of [['inspect', location], ['demo']]) {
      const { status, stderr } = await launch([...args, ...wrong], path.dirname(newPath())).ended;
      expect([status, stderr]).toEqual([1, expect.stringMatching(/^statekeep: .*password.*\n$/i)]);
      expect(stderr).not.toContain('hunter');
    }
  });
});
