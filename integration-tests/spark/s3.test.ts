import { inspect, rescale, savepoint, verify } from '@statekeep/tools';
import { counts, made, putFiles, sorted, stateIn, useFolders } from '../../packages/spark/test/checkpoints';
import { useRig } from '../s3/rig';
import { describeWithS3 } from '../servers/s3';

describeWithS3('a Spark checkpoint on S3', () => {
  const rig = useRig();
  const newFolder = useFolders();

  test('is written there, verified and rescaled from there', async () => {
    const { checkpointLocation, ...config } = rig.config();
    const url = String(checkpointLocation);
    const source = putFiles(await made(newFolder(), counts(50)), { 'sources/0/0': 'v1' });
    await savepoint(source, url, { config, set: { providerClass: 'rocksdb' } });
    expect(await inspect(url, { config })).toMatchObject({ format: 'spark', backend: 'rocksdb' });
    expect(await verify(url, { config })).toMatchObject({ problems: [], lastWholeBatchId: 0 });
    const keys = await rig.keys();
    expect(keys).toContain('sources/0/0');
    // Hadoop keeps side files only on local disks.
    expect(keys.filter((key) => /(^|\/)\..*crc$/.test(key))).toEqual([]);

    const target = newFolder();
    await rescale(url, target, { config, partitions: 2 });
    expect(await stateIn(target)).toEqual(sorted(counts(50)));
  });
});
