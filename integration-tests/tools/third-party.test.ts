import path from 'node:path';
import { inspect, migrate, rescale, verify } from '@statekeep/tools';
import { checkpointOf, counting, newPath, run, stateOf, withCode } from '../../packages/tools/test/rig';

const providerClass = path.join(__dirname, '../../examples/custom-backend');

test("the tools work on a third party's backend, but only once the user names it", async () => {
  const to = { providerClass, 'lmdb.path': newPath('lmdb') };
  const { location } = await migrate(await checkpointOf(counting([['a', 'b']])), newPath(), { to });
  await run(counting([['a', 'b'], ['a']]), location, to);
  await expect(inspect(location)).rejects.toEqual(withCode('PROVIDER_NOT_FOUND', '--conf providerClass='));

  const config = { providerClass };
  expect(await verify(location, { config })).toEqual({ ok: true, lastWholeBatchId: 1, problems: [] });
  expect(await stateOf(location, { config, batch: 0 })).toEqual({ a: 1, b: 1 });
  const rescaled = await rescale(location, newPath(), { config, partitions: 3 });
  expect(await stateOf(rescaled.location)).toEqual({ a: 2, b: 1 });
});
