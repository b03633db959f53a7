import { randomUUID } from 'node:crypto';
import {
  AbortMultipartUploadCommand,
  CompleteMultipartUploadCommand,
  CreateMultipartUploadCommand,
  HeadObjectCommand,
  PutObjectCommand,
  UploadPartCommand,
  type CompletedPart,
} from '@aws-sdk/client-s3';
import { StateStoreError } from '@statekeep/core';
import type { Bucket, Send } from './bucket';
import { CONFLICT, OK } from './fault';
import { failedWith } from './request-failure';

/** The name of the metadata that tells one upload's object from another's, even with the same content. */
const WRITE_ID = 'statekeep-write';
const MAX_PARTS = 10_000;
const PARTS_IN_FLIGHT = 3;

/** One try at making an object that does not exist: by `put`, or by `addPart` and then `complete`. */
export class Upload implements AsyncDisposable {
  private readonly object: { Bucket: string; Key: string };
  private readonly metadata = { [WRITE_ID]: randomUUID() };
  /** Set while the server holds parts. */
  private uploadId: string | undefined;
  private readonly parts: Promise<CompletedPart>[] = [];

  constructor(
    private readonly bucket: Bucket,
    private readonly key: string,
  ) {
    this.object = { Bucket: bucket.name, Key: key };
  }

  get hasParts(): boolean {
    return this.parts.length > 0;
  }

  async put(body: Uint8Array): Promise<void> {
    const input = { ...this.object, Body: body, Metadata: this.metadata, IfNoneMatch: '*' };
    await this.bucket.request('write', this.key, (send) => send(new PutObjectCommand(input)), [CONFLICT]);
  }

  /** Starts to send a part, once few enough are on their way. */
  async addPart(body: Uint8Array): Promise<void> {
    if (this.parts.length === MAX_PARTS) {
      throw new StateStoreError(
        'LIMIT_EXCEEDED',
        `${this.bucket.url(this.key)} needs more than the ${MAX_PARTS} parts that S3 allows. Raise s3.partBytes.`,
      );
    }
    this.uploadId ??= await this.begin();
    await this.parts.at(-PARTS_IN_FLIGHT);
    const part = this.sendPart(this.parts.length + 1, body);
    // Its failure is met when it is waited for.
    part.catch(() => undefined);
    this.parts.push(part);
  }

  /** Waits until the server has every part. */
  flush(): Promise<CompletedPart[]> {
    return Promise.all(this.parts);
  }

  /** A conflict is not retried here: after one, S3 wants all the parts again. */
  async complete(): Promise<void> {
    const MultipartUpload = { Parts: await this.flush() };
    const input = { ...this.object, UploadId: this.uploadId, MultipartUpload, IfNoneMatch: '*' };
    // S3 sends "200 OK" and blanks before it knows the outcome, and the SDK misses an error that a blank follows.
    const attempt = async (send: Send) => {
      const { ETag, $metadata } = await send(new CompleteMultipartUploadCommand(input));
      if (ETag === undefined) throw Object.assign(new Error('the answer names no object'), { $metadata });
    };
    await this.bucket.request('write', this.key, attempt, [OK]);
    this.uploadId = undefined;
  }

  /** Who made the object that is there now. */
  async author(): Promise<'this' | 'another' | 'nobody'> {
    try {
      const { Metadata } = await this.bucket.request('check the write of', this.key, (send) =>
        send(new HeadObjectCommand(this.object)),
      );
      return Metadata?.[WRITE_ID] === this.metadata[WRITE_ID] ? 'this' : 'another';
    } catch (error) {
      if (failedWith(error, 404)) return 'nobody';
      throw error;
    }
  }

  /** Frees the parts of an upload that did not complete. If that fails, they are left for `removeUnfinished`. */
  async [Symbol.asyncDispose](): Promise<void> {
    if (this.uploadId === undefined) return;
    // A part that is still on its way could outlive the abort.
    await Promise.allSettled(this.parts);
    await abortUpload(this.bucket, this.key, this.uploadId).catch(() => undefined);
  }

  private async begin(): Promise<string> {
    // A client that sends parts with a checksum has to announce it.
    const ChecksumAlgorithm = (await this.bucket.sendsChecksums()) ? ('CRC32' as const) : undefined;
    const input = { ...this.object, Metadata: this.metadata, ChecksumAlgorithm };
    return this.bucket.request('write', this.key, async (send) => {
      const { UploadId } = await send(new CreateMultipartUploadCommand(input));
      if (UploadId === undefined) throw new Error('the answer names no upload');
      return UploadId;
    });
  }

  private async sendPart(number: number, body: Uint8Array): Promise<CompletedPart> {
    const input = { ...this.object, UploadId: this.uploadId, PartNumber: number, Body: body };
    const { ETag, ChecksumCRC32 } = await this.bucket.request('write', this.key, (send) =>
      send(new UploadPartCommand(input)),
    );
    return { PartNumber: number, ETag, ChecksumCRC32 };
  }
}

/** Does nothing if the upload has ended. */
export async function abortUpload(bucket: Bucket, key: string, uploadId: string): Promise<void> {
  try {
    await bucket.request('abort the upload of', key, (send) =>
      send(new AbortMultipartUploadCommand({ Bucket: bucket.name, Key: key, UploadId: uploadId })),
    );
  } catch (error) {
    if (!failedWith(error, 'NoSuchUpload')) throw error;
  }
}
