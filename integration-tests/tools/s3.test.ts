import { openCheckpointFiles } from '@statekeep/checkpoint';
import { inspect, migrate, rescale, savepoint, verify } from '@statekeep/tools';
import { checkpointOf, counting, newPath, run, stateOf, withCode } from '../../packages/tools/test/rig';
import { describeWithS3, startS3, type S3Server } from '../servers/s3';

describeWithS3('the tools on S3', () => {
  let s3: S3Server;
  beforeAll(async () => (s3 = await startS3()), 120_000);
  afterAll(() => s3?.stop());

  test('copy to it, within it and from it', async () => {
    const [config, second] = [s3.newConfig(), s3.newConfig().checkpointLocation];
    const first = config.checkpointLocation;
    await savepoint(await checkpointOf(counting([['a', 'b']])), first, { config });
    await rescale(first, second, { config, partitions: 3 });
    await expect(savepoint(first, second, { config })).rejects.toEqual(withCode('INVALID_ARGUMENT', 'already exists'));
    await expect(savepoint(first, `${first}/in`, { config })).rejects.toEqual(
      withCode('INVALID_ARGUMENT', 'lies in it'),
    );

    await run(counting([['a', 'b'], ['a']]), second, { ...config, checkpointLocation: second });
    expect(await verify(second, { config })).toEqual({ ok: true, lastWholeBatchId: 1, problems: [] });
    expect(await stateOf((await savepoint(second, newPath(), { config })).location)).toEqual({ a: 2, b: 1 });
  });

  test('a target is refused while it is written, and is gone if the tool fails', async () => {
    const config = s3.newConfig();
    const target = config.checkpointLocation;
    const files = await openCheckpointFiles(config);
    const source = await checkpointOf(counting([['a']]).dropDuplicates(([word]) => word));
    async function transform(): Promise<undefined> {
      expect((await files.list('')).sort()).toEqual(['UNFINISHED', 'state']);
      await expect(inspect(target, { config })).rejects.toThrow('has not finished');
      await expect(run(counting([]), target, config)).rejects.toThrow('no log');
      throw new Error('half way');
    }
    await expect(migrate(source, target, { config, operator: 1, transform })).rejects.toThrow('half way');
    expect(await files.list('')).toEqual([]);
    await files.close();
  });
});
