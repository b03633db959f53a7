import type { S3Client, S3ClientConfig } from '@aws-sdk/client-s3';
import { readSettings, setting, StateStoreError, type Config, type Setting } from '@statekeep/core';

/** The user's own client, or how to make one. */
export type S3Connection = { readonly client: S3Client } | { readonly options: S3ClientConfig };

const MIB = 1024 * 1024;

const endpoint: Setting<string> = {
  expected: 'an http:// or https:// URL with no user, password or query',
  parse(raw) {
    const text = raw instanceof URL ? raw.href : raw;
    return typeof text === 'string' && /^https?:\/\/[^@?#]+$/i.test(text) && URL.canParse(text) ? text : undefined;
  },
  // A refused one may hold a token.
  secret: true,
};

const client: Setting<S3Client> = {
  expected: 'an S3Client from a current release of @aws-sdk/client-s3',
  // Not `instanceof`: the user's copy of the SDK need not be ours.
  parse(raw) {
    const { send, config } = Object(raw) as Partial<S3Client>;
    const fits = typeof send === 'function' && typeof config?.requestChecksumCalculation === 'function';
    return fits ? (raw as S3Client) : undefined;
  },
};

const TYPES = {
  endpoint,
  region: setting.text,
  forcePathStyle: setting.boolean,
  accessKeyId: setting.secret(setting.text),
  secretAccessKey: setting.secret(setting.text),
  sessionToken: setting.secret(setting.text),
  client,
  // S3 takes no smaller part.
  partBytes: setting.integer(5 * MIB, 1024 * MIB),
};

export function readS3Settings(config: Config): { connection: S3Connection; partBytes: number } {
  const { client, partBytes = 8 * MIB, ...given } = readSettings(config, 's3', TYPES);
  if (client !== undefined) {
    const [other] = Object.keys(given);
    if (other === undefined) return { connection: { client }, partBytes };
    throw new StateStoreError('INVALID_CONFIG', `s3.${other} has no effect beside s3.client. Set it on the client.`);
  }

  const { endpoint, region, forcePathStyle = endpoint !== undefined, ...credentials } = given;
  const options: S3ClientConfig = { forcePathStyle };
  if (endpoint !== undefined) options.endpoint = endpoint;
  if (region !== undefined) options.region = region;
  // Most other servers have no regions, but a signature needs one.
  else if (endpoint !== undefined) options.region = setting.text.parse(process.env['AWS_REGION']) ?? 'us-east-1';

  const { accessKeyId, secretAccessKey } = credentials;
  if (accessKeyId !== undefined && secretAccessKey !== undefined) {
    options.credentials = { ...credentials, accessKeyId, secretAccessKey };
  } else if (Object.keys(credentials).length > 0) {
    throw new StateStoreError(
      'INVALID_CONFIG',
      'Credentials need both s3.accessKeyId and s3.secretAccessKey. Set both, or no credentials at all to let the AWS SDK find them.',
    );
  }
  return { connection: { options }, partBytes };
}
