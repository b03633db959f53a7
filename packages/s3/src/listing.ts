import { ListMultipartUploadsCommand, ListObjectsV2Command } from '@aws-sdk/client-s3';
import type { Bucket } from './bucket';

/** The names of the objects and folders directly below a prefix. */
export async function listNames(bucket: Bucket, prefix: string): Promise<string[]> {
  const names = new Set<string>();
  let token: string | undefined;
  do {
    token = await bucket.request('list', prefix, async (send) => {
      const page = await send(new ListObjectsV2Command({ ...below(bucket, prefix), ContinuationToken: token }));
      const files = (page.Contents ?? []).map(({ Key }) => Key);
      const folders = (page.CommonPrefixes ?? []).map(({ Prefix }) => Prefix);
      for (const key of [...files, ...folders]) names.add(decode(page, key).slice(prefix.length).replace(/\/$/, ''));
      return nextMarker(page, page.NextContinuationToken);
    });
  } while (token !== undefined);
  // Consoles make a folder by writing an object with the folder's own name.
  names.delete('');
  return [...names];
}

/** The unfinished multipart uploads directly below a prefix. */
export async function listUploads(bucket: Bucket, prefix: string): Promise<{ key: string; id: string }[]> {
  const uploads: { key: string; id: string }[] = [];
  let after: { KeyMarker: string; UploadIdMarker: string | undefined } | undefined;
  do {
    after = await bucket.request('list the uploads in', prefix, async (send) => {
      const page = await send(new ListMultipartUploadsCommand({ ...below(bucket, prefix), ...after }));
      for (const { Key, UploadId = '' } of page.Uploads ?? []) uploads.push({ key: decode(page, Key), id: UploadId });
      const marker = nextMarker(page, page.NextKeyMarker);
      return marker === undefined
        ? undefined
        : { KeyMarker: decode(page, marker), UploadIdMarker: page.NextUploadIdMarker };
    });
  } while (after !== undefined);
  // Not every server applies the delimiter to uploads.
  return uploads.filter(({ key }) => !key.includes('/', prefix.length));
}

/** Keys are asked for encoded, because XML cannot carry every character. */
function below(bucket: Bucket, prefix: string) {
  return { Bucket: bucket.name, Prefix: prefix, Delimiter: '/', EncodingType: 'url' } as const;
}

function decode(page: { EncodingType?: string | undefined }, key = ''): string {
  return page.EncodingType === 'url' ? decodeURIComponent(key.replaceAll('+', ' ')) : key;
}

/** The SDK reads any XML, or none, as an empty listing. That would pass for an empty state. */
function nextMarker(page: { IsTruncated?: boolean | undefined }, marker = ''): string | undefined {
  if (page.IsTruncated === false) return undefined;
  if (page.IsTruncated === undefined || marker === '') throw new Error('the answer is not a whole S3 listing');
  return marker;
}
