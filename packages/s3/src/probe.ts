import { StateStoreError } from '@statekeep/core';
import type { Bucket } from './bucket';
import { NOT_IMPLEMENTED, PRECONDITION_FAILED } from './fault';
import { failedWith } from './request-failure';
import { Upload } from './upload';

/** It stays, so that a crash leaves nothing else behind and each later probe has an object to be refused by. */
export const PROBE_NAME = '.statekeep-probe';

const CONTENT = Buffer.from('Statekeep tries to overwrite this object, to check that the server refuses.\n');

/** Rejects unless the server refuses to overwrite an object, by both kinds of write. Nothing else shows that it would. */
export async function probeConditionalWrites(bucket: Bucket, key: string): Promise<void> {
  const unsupported = (kind: string, cause?: unknown) =>
    new StateStoreError(
      'INVALID_CONFIG',
      `The server of ${bucket.url('')} does not honour If-None-Match on ${kind}, so two workers could overwrite each other's state. Upgrade it, or use one with conditional writes.`,
      cause === undefined ? undefined : { cause },
    );
  async function isRefused(kind: string, write: Promise<void>, ...refusals: (string | number)[]): Promise<boolean> {
    try {
      await write;
      return false;
    } catch (error) {
      if (failedWith(error, ...refusals)) return true;
      throw failedWith(error, NOT_IMPLEMENTED) ? unsupported(kind, error) : error;
    }
  }

  await using upload = new Upload(bucket, key);
  // The first write in a new location makes the object.
  const putIsRefused = () => isRefused('PutObject', upload.put(CONTENT), PRECONDITION_FAILED);
  if (!(await putIsRefused()) && !(await putIsRefused())) throw unsupported('PutObject');

  await upload.addPart(CONTENT);
  const kind = 'CompleteMultipartUpload';
  // Workers that start together may conflict, which only a server that checks the condition reports.
  if (!(await isRefused(kind, upload.complete(), PRECONDITION_FAILED, 'ConditionalRequestConflict')))
    throw unsupported(kind);
}
