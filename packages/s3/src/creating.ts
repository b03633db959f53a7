import { types } from 'node:util';
import { messageOf, NotWrittenError, StateStoreError } from '@statekeep/core';
import type { Bucket } from './bucket';
import { CONFLICT, PRECONDITION_FAILED } from './fault';
import { partsOf } from './parts';
import { failedWith, RequestFailure } from './request-failure';
import { Upload } from './upload';

/**
 * Makes an object unless there is one, as `CheckpointFiles.create` does. Bytes go in one request, whatever their size,
 * so that `removeUnfinished` cannot fail a commit. A stream goes in parts if it fills one.
 */
export async function createObject(
  bucket: Bucket,
  key: string,
  content: Uint8Array | AsyncIterable<Uint8Array>,
  partBytes: number,
): Promise<boolean> {
  await using upload = new Upload(bucket, key);
  const whole = types.isUint8Array(content)
    ? content
    : await sendParts(upload, content, partBytes).catch((error: unknown) => {
        throw notWritten(bucket.url(key), error);
      });

  try {
    await (whole === undefined ? upload.complete() : upload.put(whole));
    return true;
  } catch (error) {
    // Each of these is also what a write meets when it is sent again, by us or by a proxy, after it has landed.
    if (
      failedWith(error, PRECONDITION_FAILED, 'NoSuchUpload') ||
      (whole === undefined && failedWith(error, CONFLICT))
    ) {
      const author = await upload.author();
      if (author !== 'nobody') return author === 'this';
    }
    if (failedWith(error, PRECONDITION_FAILED)) {
      throw new StateStoreError(
        'UNAVAILABLE',
        `${bucket.url(key)} was deleted just after it was written, so another owner is at work. Stop one of the two.`,
        { cause: error },
      );
    }
    throw error instanceof RequestFailure && !error.inDoubt ? notWritten(bucket.url(key), error) : error;
  }
}

/** For a failure before anything that could make the file appear. An error that says more than `UNAVAILABLE` is kept. */
export function notWritten(url: string, error: unknown): StateStoreError {
  if (!(error instanceof StateStoreError))
    return new NotWrittenError(`Cannot write ${url}: its content failed (${messageOf(error)}).`, {
      cause: error,
    });
  return error.code === 'UNAVAILABLE' ? new NotWrittenError(error.message, { cause: error.cause ?? error }) : error;
}

/** Returns the content instead if it is less than a part. */
async function sendParts(
  upload: Upload,
  content: AsyncIterable<Uint8Array>,
  partBytes: number,
): Promise<Uint8Array | undefined> {
  for await (const part of partsOf(content, partBytes)) {
    if (!upload.hasParts && part.length < partBytes) return part;
    await upload.addPart(part);
  }
  await upload.flush();
  return upload.hasParts ? undefined : new Uint8Array();
}
