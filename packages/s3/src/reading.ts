import { GetObjectCommand } from '@aws-sdk/client-s3';
import type { Bucket } from './bucket';
import { failedWith } from './request-failure';

const RANGE_NOT_SATISFIABLE = 416;

/** The bytes of an object from `offset`, as many of `length` as it has. */
export async function readObject(
  bucket: Bucket,
  key: string,
  offset: number,
  length: number,
): Promise<Uint8Array | undefined> {
  // HTTP has no empty range.
  return (await get(bucket, key, offset, Math.max(length, 1)))?.bytes.subarray(0, length);
}

/** Asks for one byte: the answer to a HEAD has no error code, so it cannot tell a missing key from a missing bucket. */
export async function sizeOfObject(bucket: Bucket, key: string): Promise<number | undefined> {
  const found = await get(bucket, key, 0, 1);
  return found && (found.size ?? 0);
}

/** There is no `size` if the object ends at or before `offset`. */
async function get(
  bucket: Bucket,
  key: string,
  offset: number,
  length: number,
): Promise<{ bytes: Uint8Array; size?: number } | undefined> {
  const last = Number.isSafeInteger(offset + length) ? offset + length - 1 : '';
  const range = offset === 0 && last === '' ? undefined : `bytes=${offset}-${last}`;
  try {
    return await bucket.request('read', key, async (send) => {
      const { Body, ContentRange, ETag } = await send(
        new GetObjectCommand({ Bucket: bucket.name, Key: key, Range: range }),
      );
      const bytes = await Body?.transformToByteArray();
      if (bytes === undefined || ETag === undefined) throw new Error('the answer is not an S3 object');
      // A server may ignore the range and send everything.
      return ContentRange === undefined
        ? { bytes: bytes.subarray(offset), size: bytes.length }
        : { bytes, size: Number(ContentRange.slice(ContentRange.indexOf('/') + 1)) };
    });
  } catch (error) {
    if (failedWith(error, 'NoSuchKey')) return undefined;
    if (failedWith(error, RANGE_NOT_SATISFIABLE)) return { bytes: new Uint8Array() };
    throw error;
  }
}
