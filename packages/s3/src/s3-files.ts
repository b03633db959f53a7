import { DeleteObjectCommand } from '@aws-sdk/client-s3';
import type { CheckpointFiles } from '@statekeep/checkpoint';
import { messageOf, warn } from '@statekeep/core';
import type { Bucket } from './bucket';
import { createObject, notWritten } from './creating';
import { FORBIDDEN, NOT_IMPLEMENTED } from './fault';
import { listNames, listUploads } from './listing';
import type { S3Location } from './location';
import { PROBE_NAME, probeConditionalWrites } from './probe';
import { readObject, sizeOfObject } from './reading';
import { failedWith } from './request-failure';
import { abortUpload } from './upload';

/** A prefix in a bucket. */
export class S3Files implements CheckpointFiles {
  private probed: Promise<void> | undefined;
  private warned = false;

  constructor(
    private readonly bucket: Bucket,
    private readonly location: S3Location,
    private readonly partBytes: number,
  ) {}

  locate(path: string): string {
    return this.bucket.url(this.location.key(path));
  }

  async read(path: string, { offset, length } = { offset: 0, length: Infinity }): Promise<Uint8Array | undefined> {
    return readObject(this.bucket, this.location.key(path), offset, length);
  }

  async size(path: string): Promise<number | undefined> {
    return sizeOfObject(this.bucket, this.location.key(path));
  }

  async list(folder: string): Promise<string[]> {
    return (await listNames(this.bucket, this.location.prefix(folder))).filter((name) => name !== PROBE_NAME);
  }

  async create(path: string, content: Uint8Array | AsyncIterable<Uint8Array>): Promise<boolean> {
    const key = this.location.key(path);
    await (this.probed ??= this.probe());
    return createObject(this.bucket, key, content, this.partBytes);
  }

  async remove(path: string): Promise<void> {
    const { bucket } = this;
    const key = this.location.key(path);
    try {
      await bucket.request('delete', key, (send) => send(new DeleteObjectCommand({ Bucket: bucket.name, Key: key })));
    } catch (error) {
      // Amazon answers 204 for a missing key, but not every server does.
      if (!failedWith(error, 'NoSuchKey')) throw error;
    }
  }

  async removeUnfinished(folder: string): Promise<void> {
    try {
      for (const { key, id } of await listUploads(this.bucket, this.location.prefix(folder))) {
        // Another worker may be starting up.
        if (!`/${key}`.endsWith(`/${PROBE_NAME}`)) await abortUpload(this.bucket, key, id);
      }
    } catch (error) {
      // Snapshots wait for this call. Stray parts cost far less than a log that is never pruned.
      if (!failedWith(error, FORBIDDEN, NOT_IMPLEMENTED)) throw error;
      if (!this.warned) {
        warn(
          `Abandoned uploads stay in the bucket without s3:ListBucketMultipartUploads and s3:AbortMultipartUpload. ${messageOf(error)}`,
        );
      }
      this.warned = true;
    }
  }

  close(): Promise<void> {
    this.bucket.close();
    return Promise.resolve();
  }

  private async probe(): Promise<void> {
    try {
      await probeConditionalWrites(this.bucket, this.location.key(PROBE_NAME));
    } catch (error) {
      this.probed = undefined;
      throw notWritten(this.locate(PROBE_NAME), error);
    }
  }
}
