import { changes, migrate, rescale, verify } from '@statekeep/tools';
import { all, newPath } from '../../packages/tools/test/rig';
import { halfOf, QUERIES, rowsOf } from '../../packages/tools/test/variables-rig';
import { describeWithRedis, startRedis, type RedisServer } from '../servers/redis';

describeWithRedis('variables on Redis', () => {
  let redis: RedisServer;
  beforeAll(async () => (redis = await startRedis()), 120_000);
  afterAll(() => redis?.stop());

  test.each(['transformWithState', 'join'])('a %s moves there and back, and goes on from both', async (name) => {
    const { config } = redis;
    const half = await halfOf(QUERIES[name]);
    const { location } = await migrate(half.location, newPath(), { to: config });
    for (const key of [undefined, 'hot'])
      expect(await rowsOf(location, { config, key })).toEqual(await rowsOf(half.location, { key }));
    const back = await rescale(location, newPath(), { config, partitions: 3 });
    expect(await half.restFrom(back.location)).toEqual(half.rest);
    expect(await half.restFrom(location, { ...config, partitions: 2 })).toEqual(half.rest);
    expect((await verify(location, { config })).problems).toEqual([]);
    const changed = (checkpoint, options = {}) => all(changes(checkpoint, { from: 2, to: 2, key: 'hot', ...options }));
    await half.restFrom(half.location);
    expect(new Set((await changed(location, { config })).map((row) => JSON.stringify(row)))).toEqual(
      new Set((await changed(half.location)).map((row) => JSON.stringify(row))),
    );
  });
});
