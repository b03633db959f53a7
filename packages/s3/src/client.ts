import { S3Client, type S3ClientConfig } from '@aws-sdk/client-s3';

const NO_NODE_NOTICE = 'AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED';

export function createClient(options: S3ClientConfig): S3Client {
  // On Node 20 the constructor warns about the SDK's future releases, which is nothing that our users chose.
  const chosen = NO_NODE_NOTICE in process.env;
  if (!chosen) process.env[NO_NODE_NOTICE] = 'true';
  try {
    return new S3Client({
      ...options,
      // `Bucket` retries, up to a deadline rather than a count.
      maxAttempts: 1,
      // The signature covers each body and files carry their own checksums. Not every server takes a third.
      requestChecksumCalculation: 'WHEN_REQUIRED',
      responseChecksumValidation: 'WHEN_REQUIRED',
    });
  } finally {
    if (!chosen) Reflect.deleteProperty(process.env, NO_NODE_NOTICE);
  }
}
