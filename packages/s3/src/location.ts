import { StateStoreError } from '@statekeep/core';
import { show } from '@statekeep/core/for-packages';

const LOCATION = /^s3a?:\/\/([a-z0-9][\w.-]{1,254})(?:\/(.*))?$/is;
const PATH_RULE = 'cannot have a ".." part or half of a surrogate pair';

/** A bucket and a prefix in it. The path is taken literally, as the AWS command line does: `%`, `?` and `#` are just text. */
export class S3Location {
  readonly bucket: string;
  private readonly root: readonly string[];

  constructor(url: string) {
    const [, bucket, path = ''] = LOCATION.exec(url) ?? [];
    // What is wrong with the URL may be a password in it, so it is not shown.
    if (bucket === undefined) {
      throw new StateStoreError(
        'INVALID_CONFIG',
        'checkpointLocation must be s3://bucket/path. A host goes in s3.endpoint, and credentials in s3.accessKeyId and s3.secretAccessKey.',
      );
    }
    const root = segmentsOf(path);
    if (root === undefined) throw new StateStoreError('INVALID_CONFIG', `The path of checkpointLocation ${PATH_RULE}.`);
    this.bucket = bucket;
    this.root = root;
  }

  key(path: string): string {
    const parts = segmentsOf(path);
    if (parts === undefined) throw new StateStoreError('INVALID_ARGUMENT', `The path ${show(path)} ${PATH_RULE}.`);
    return [...this.root, ...parts].join('/');
  }

  /** What the keys in a folder start with. */
  prefix(folder: string): string {
    const key = this.key(folder);
    return key === '' ? '' : `${key}/`;
  }
}

/** Servers and proxies differ on empty, `.` and `..` parts, so no key has any. */
function segmentsOf(path: string): string[] | undefined {
  const parts = path.split('/').filter((part) => part !== '' && part !== '.');
  return path.isWellFormed() && !parts.includes('..') ? parts : undefined;
}
