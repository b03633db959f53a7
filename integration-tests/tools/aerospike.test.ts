import { changes, migrate, rescale, verify } from '@statekeep/tools';
import { all, checkpointOf, counting, newPath, run, stateOf } from '../../packages/tools/test/rig';
import { describeWithAerospike, startAerospike, type AerospikeServer } from '../servers/aerospike';

describeWithAerospike('the tools on Aerospike, which keeps no key order', () => {
  let server: AerospikeServer;
  beforeAll(async () => (server = await startAerospike()), 120_000);
  afterAll(() => server?.stop());

  test('move state there, read it and take it back', async () => {
    const { config } = server;
    const batches = [['aa', 'ab', 'b', 'c', 'd'], ['ab']];
    const { location } = await migrate(await checkpointOf(counting(batches.slice(0, 1))), newPath(), { to: config });
    await run(counting(batches), location, config);
    expect(await stateOf(location, { key: 'ab' })).toEqual({ ab: 2 });
    expect(await stateOf(location, { prefix: 'a', batch: 0 })).toEqual({ aa: 1, ab: 1 });
    expect(await all(changes(location, { from: 1 }))).toMatchObject([{ key: 'ab', value: 2 }]);
    expect(await verify(location)).toEqual({ ok: true, lastWholeBatchId: 1, problems: [] });
    const rescaled = await rescale(location, newPath(), { partitions: 3 });
    expect(await stateOf(rescaled.location)).toEqual({ aa: 1, ab: 2, b: 1, c: 1, d: 1 });
  }, 120_000);
});
