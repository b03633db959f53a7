import { mkdirSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { fileSource, foreachBatchSink, stream } from '@statekeep/engine';
import { inspect, savepoint, verify } from '@statekeep/tools';
import { failureOf, follow } from '../../packages/tools/test/advice';
import { statekeep } from '../../packages/tools/test/command';
import { checkpointOf, counting, newPath, run, stateOf, withCode } from '../../packages/tools/test/rig';
import { describeWithOwnRedis, startOwnRedis } from '../servers/redis';
import { callRedis } from '../servers/redis-node';

const batchesOf = (count: number) => Array.from({ length: count }, (_, i) => ['a', 'b', `c${i % 2}`]);
const totalsOf = (count: number) => ({ a: count, b: count, c0: count / 2, c1: count / 2 });

describeWithOwnRedis('a query on a Redis that keeps only snapshots', () => {
  let redis: Awaited<ReturnType<typeof startOwnRedis>>;
  beforeEach(async () => (redis = await startOwnRedis()), 120_000);
  afterEach(() => redis?.stop());

  const crash = async () => (await redis.node.kill(), redis.node.revive());
  const goOn = (count: number, location: string) => run(counting(batchesOf(count)), location, redis.config);
  const begin = (count: number) => checkpointOf(counting(batchesOf(count)), redis.config);

  test.each([22, 60])('goes on from the saved batch 19 after %i, by the command in its error', async (count) => {
    const location = await begin(20);
    await redis.node.call('save');
    await goOn(count, location);
    await crash();

    const message = await failureOf(goOn(count, location));
    expect(message).toContain(`\`statekeep savepoint ${location} ${location}-batch-19 --batch 19\``);
    expect(await verify(location)).toMatchObject({ ok: false, lastWholeBatchId: 19 });
    await expect(savepoint(location, newPath(), { batch: 20 })).rejects.toEqual(
      withCode('VERSION_NOT_FOUND', `to 19, ${count - 1}.`),
    );
    const recovered = await follow(message);
    expect(Object.keys(await goOn(count, recovered))[0]).toBe('20');
    expect(await stateOf(recovered)).toEqual(totalsOf(count));
  });

  test('finds the offsets of files, which add up over batches that the log has pruned', async () => {
    const folder = newPath('input');
    mkdirSync(folder);
    const add = (name: string, count: number) =>
      writeFileSync(`${folder}/${name}.csv`, `word\n${batchesOf(count).flat().join('\n')}\n`);
    const query = stream(fileSource<{ word: string }>(folder, { maxRowsPerBatch: 3 }))
      .groupByKey(({ word }) => word)
      .mapWithState<number, void>((_, __, state) => state.update((state.getOption() ?? 0) + 1));
    add('first', 20);
    const location = await checkpointOf(query, redis.config);
    await redis.node.call('save');
    add('second', 120);
    await run(query, location, redis.config);
    expect(readdirSync(`${location}/archive`)).not.toEqual([]);
    await crash();

    const recovered = await follow(await failureOf(run(query, location, redis.config)));
    expect((await inspect(recovered)).lastCommittedBatchId).toBe(19);
    await run(query, recovered, redis.config);
    expect(await stateOf(recovered)).toEqual(totalsOf(140));
  });

  test('names the same command if it is running when the server comes back', async () => {
    const location = await begin(20);
    await redis.node.call('save');
    const sink = foreachBatchSink((_, batchId) => (batchId === 49 ? crash() : undefined));
    const recovered = await follow(await failureOf(run(counting(batchesOf(60)), location, { ...redis.config, sink })));
    await goOn(60, recovered);
    expect([recovered, await stateOf(recovered)]).toEqual([`${location}-batch-19`, totalsOf(60)]);
  });

  test('passes over a saved commit that a second attempt replaced', async () => {
    const location = await begin(19);
    const sink = foreachBatchSink(() => redis.node.call('save').then(() => Promise.reject(new Error('down'))));
    await failureOf(run(counting(batchesOf(20)), location, { ...redis.config, sink }));
    await goOn(60, location);
    await crash();
    const recovered = await follow(await failureOf(goOn(60, location)));
    await goOn(60, recovered);
    expect([recovered, await stateOf(recovered)]).toEqual([`${location}-batch-18`, totalsOf(60)]);
  });

  /** As on two nodes of a cluster: one store falls back to batch 19, and the other to a later one. */
  async function fallenApart(later: number): Promise<string> {
    const location = await begin(20);
    const keys = (await redis.node.call('keys', '*0-0-default*')) as string[];
    for (const key of keys) await redis.node.call('copy', key, key, 'db', 1);
    await goOn(later + 1, location);
    await redis.node.call('del', ...((await redis.node.call('keys', '*0-0-default*')) as string[]));
    const { host, port } = redis.node;
    for (const key of keys) await callRedis({ host, port, db: 1 }, 'move', key, 0);
    await redis.node.call('save');
    return location;
  }

  test('goes on from the last batch that stores at different versions have in common', async () => {
    const location = await fallenApart(24);
    await crash();
    const recovered = await follow(await failureOf(goOn(60, location)));
    await goOn(60, recovered);
    expect([recovered, await stateOf(recovered)]).toEqual([`${location}-batch-19`, totalsOf(60)]);
  });

  test.each([
    ['to nothing', () => begin(60)],
    ['to versions too far apart', () => fallenApart(59)],
    [
      'further than the archive reaches',
      async () => {
        const location = await begin(20);
        await redis.node.call('save');
        await goOn(60, location);
        rmSync(`${location}/archive`, { recursive: true });
        return location;
      },
    ],
  ])('starts over, or goes on with no state, when the server falls back %s', async (_, spoilt) => {
    const location = await spoilt();
    await crash();
    const message = await failureOf(goOn(62, location));
    expect(message).toMatch(/no logged batch is left.*on a new checkpointLocation/);
    expect(await verify(location)).toMatchObject({ ok: false, lastWholeBatchId: null });
    expect(await stateOf(await begin(62))).toEqual(totalsOf(62));
    const stateless = await follow(message);
    await goOn(62, stateless);
    expect(await stateOf(stateless)).toEqual(totalsOf(2));
  });

  test('is started again once a server that was away is back', async () => {
    const location = await begin(2);
    await redis.node.call('save');
    await redis.node.kill();
    expect(await failureOf(goOn(4, location))).toContain('start the query again');
    await redis.node.revive();
    await goOn(4, location);
    expect(await stateOf(location)).toEqual(totalsOf(4));
  });

  test('moves to the backend that it is given, by the command in its error', async () => {
    const moved = await follow(await failureOf(run(counting(batchesOf(4)), await begin(2))));
    await run(counting(batchesOf(4)), moved);
    expect(await stateOf(moved)).toEqual(totalsOf(4));
  });

  test('warns at its start, unless the server has an append-only file', async () => {
    const location = await begin(2);
    expect((await statekeep('inspect', location)).stderr).toMatch(/appendonly no.*Set appendonly yes/);
    await redis.node.call('config', 'set', 'appendonly', 'yes');
    expect((await statekeep('inspect', location)).stderr).toBe('');
  });
});
