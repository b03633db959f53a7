import { spawnSync } from 'node:child_process';
import { inspect } from 'node:util';
import { openCheckpointFiles } from '@statekeep/checkpoint';
import { recordableConfig } from '@statekeep/core/for-packages';
import { readS3Settings } from '../src/settings';

// Opening sends nothing, and nor does any test here.
const CONFIG = {
  checkpointLocation: 's3://bucket/path',
  's3.endpoint': 'http://127.0.0.1:1',
  's3.region': 'us-east-1',
  's3.accessKeyId': 'dummy',
  's3.secretAccessKey': 'hunter2',
};
process.env.AWS_EC2_METADATA_DISABLED = 'true';

test.each([
  ['s3://bucket', 's3://bucket/x'],
  ['s3://bucket/', 's3://bucket/x'],
  ['S3A://bucket//a/./b/', 's3://bucket/a/b/x'],
  ['s3://my.bucket/a%20b c?d#e@f', 's3://my.bucket/a%20b c?d#e@f/x'],
])('%s holds %s', async (checkpointLocation, url) => {
  const files = await openCheckpointFiles({ ...CONFIG, checkpointLocation });
  expect(files.locate('x')).toBe(url);
  await files.close();
});

test.each([
  [{ checkpointLocation: 's3://' }, /s3:\/\/bucket\/path/],
  [{ checkpointLocation: 's3:///path' }, /s3:\/\/bucket\/path/],
  [{ checkpointLocation: 's3://localhost:9000/bucket' }, /host goes in s3.endpoint/],
  [{ checkpointLocation: 's3://key:hunter2@bucket/path' }, /credentials in s3.accessKeyId/],
  [{ checkpointLocation: 's3://key:hunter2/x@bucket/path' }, /credentials in s3.accessKeyId/],
  [{ checkpointLocation: 's3://bucket/a/../b' }, /"\.\."/],
  [{ checkpointLocation: 's3://bucket/\ud800' }, /surrogate/],
  [{ 's3.endpoint': 'localhost:9000' }, /s3.endpoint must be an http/],
  [{ 's3.endpoint': 'http://key:hunter2@localhost' }, /s3.endpoint must be/],
  [{ 's3.endpoint': 'http://localhost/?token=hunter2' }, /s3.endpoint must be/],
  [{ 's3.accessKeyId': undefined }, /need both/],
  [{ 's3.secretAccessKey': ['hunter2'] }, /s3.secretAccessKey must be/],
  [{ 's3.partBytes': 1000 }, /from 5242880/],
  [{ 's3.regoin': 'x' }, /nearest known key is s3.region/],
  [{ 's3.client': { password: 'hunter2' } }, /must be an S3Client/],
  [{ 's3.client': { send() {}, middlewareStack: {}, config: { secret: 'hunter2' } } }, /from a current release/],
  [
    { 's3.client': { send() {}, config: { requestChecksumCalculation() {} } } },
    /s3.endpoint has no effect beside s3.client/,
  ],
])('%j is refused, and no secret is shown', async (change, message) => {
  const error = await openCheckpointFiles({ ...CONFIG, ...change }).catch((error) => error);
  expect(error).toMatchObject({ code: 'INVALID_CONFIG', message: expect.stringMatching(message) });
  expect(inspect(error)).not.toContain('hunter2');
});

test('a path cannot leave the location', async () => {
  const files = await openCheckpointFiles(CONFIG);
  expect(() => files.locate('../other')).toThrow(expect.objectContaining({ code: 'INVALID_ARGUMENT' }));
  await files.close();
});

test('an endpoint brings path style and a region, and Amazon is left to the SDK', () => {
  const endpoint = CONFIG['s3.endpoint'];
  const optionsOf = (s3: object) => readS3Settings({ s3 }).connection;
  delete process.env.AWS_REGION;
  expect(optionsOf({})).toEqual({ options: { forcePathStyle: false } });
  expect(optionsOf({ endpoint })).toEqual({ options: { endpoint, forcePathStyle: true, region: 'us-east-1' } });
  process.env.AWS_REGION = 'auto';
  expect(optionsOf({ endpoint: new URL(endpoint), forcePathStyle: 'false' })).toEqual({
    options: { endpoint: `${endpoint}/`, forcePathStyle: false, region: 'auto' },
  });
});

test('a checkpoint records no s3 key', async () => {
  expect(await recordableConfig(CONFIG)).toEqual({ providerClass: 'memory' });
});

test('a process that opens a location prints no warning, and keeps its environment', () => {
  const script = `
    const { openCheckpointFiles } = await import('@statekeep/s3');
    await (await openCheckpointFiles(${JSON.stringify(CONFIG)})).close();
    console.log(Object.keys(process.env).filter((name) => name.startsWith('AWS_')).join());`;
  const { stdout, stderr } = spawnSync(process.execPath, ['--input-type=module', '-e', script], {
    cwd: __dirname,
    env: { AWS_EC2_METADATA_DISABLED: 'true' },
    encoding: 'utf8',
  });
  expect({ stdout, stderr }).toEqual({ stdout: 'AWS_EC2_METADATA_DISABLED\n', stderr: '' });
});
