import type { CheckpointFiles } from '@statekeep/checkpoint';
import { readCoreSettings, type Config } from '@statekeep/core';
import { Bucket } from './bucket';
import { S3Location } from './location';
import { S3Files } from './s3-files';
import { readS3Settings } from './settings';

/** For core, which calls it for an `s3://` `checkpointLocation`. It checks the config and sends nothing. */
// eslint-disable-next-line @typescript-eslint/require-await -- A bad config rejects, rather than throws.
export async function openCheckpointFiles(config: Config): Promise<CheckpointFiles> {
  const { checkpointLocation = '', timeoutMs } = readCoreSettings(config);
  const location = new S3Location(checkpointLocation);
  const { connection, partBytes } = readS3Settings(config);
  return new S3Files(new Bucket(location.bucket, connection, timeoutMs), location, partBytes);
}
