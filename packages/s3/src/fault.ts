import { messageOf } from '@statekeep/core';

/** What matters of an error from the SDK. */
export interface Fault {
  /** S3's code, such as `NoSuchKey`, or Node's, such as `ECONNRESET`. */
  readonly code: string;
  readonly message: string;
  readonly status: number | undefined;
  readonly requestId: string | undefined;
  /** Where the bucket is, if the server said. */
  readonly region: string | undefined;
  /** The SDK has corrected its clock or dropped stale credentials, so another try may pass. */
  readonly mended: boolean;
}

interface SdkError extends Partial<NodeJS.ErrnoException> {
  $metadata?: {
    httpStatusCode?: number;
    requestId?: string;
    clockSkewCorrected?: boolean;
    credentialsInvalidated?: boolean;
  };
  $response?: { headers?: Record<string, string> };
}

export const OK = 200;
/** The object exists. */
export const PRECONDITION_FAILED = 412;
/** Another request was changing the object. That says nothing of whether it exists now. */
export const CONFLICT = 409;
export const FORBIDDEN = 403;
export const NOT_IMPLEMENTED = 501;

/** A multipart upload can fail after its "200 OK" has been sent, and the SDK then reports 503 whatever the code. */
const LATE_STATUSES = new Map([
  ['PreconditionFailed', PRECONDITION_FAILED],
  ['ConditionalRequestConflict', CONFLICT],
]);
const WRONG_REGION_CODES = ['TemporaryRedirect', 'AuthorizationHeaderMalformed', 'IllegalLocationConstraintException'];
const NOT_CONNECTED = ['ECONNREFUSED', 'ENOTFOUND', 'EAI_AGAIN'];
const TRANSIENT_CODES = [
  ...NOT_CONNECTED,
  ...['ECONNRESET', 'ECONNABORTED', 'EPIPE', 'ETIMEDOUT', 'EHOSTUNREACH', 'ENETUNREACH', 'TimeoutError'],
  ...['RequestTimeout', 'SlowDown', 'ThrottlingException', 'KMS.ThrottlingException'],
];
const TRANSIENT_STATUSES = [408, 429, 499, 500, 502, 503, 504];

export function faultOf(error: unknown): Fault {
  const { code, name = 'Error', $metadata = {}, $response } = Object(error) as SdkError;
  return {
    code: code ?? name,
    message: messageOf(error),
    status: LATE_STATUSES.get(name) ?? $metadata.httpStatusCode,
    requestId: $metadata.requestId,
    region: $response?.headers?.['x-amz-bucket-region'],
    mended: $metadata.clockSkewCorrected === true || $metadata.credentialsInvalidated === true,
  };
}

export function neverConnected({ code }: Fault): boolean {
  return NOT_CONNECTED.includes(code);
}

export function isTransient({ code, status = 0, mended }: Fault): boolean {
  return mended || TRANSIENT_CODES.includes(code) || TRANSIENT_STATUSES.includes(status);
}

export function remedyFor({ code, message, status, region }: Fault): string {
  if (code === 'NoSuchBucket') return 'Create the bucket, or correct checkpointLocation.';
  if (code === 'NoSuchUpload') return 'The upload was aborted, as a new owner does. Try again.';
  if (code === 'KeyTooLongError') return 'Shorten the path of checkpointLocation.';
  if (code === 'CredentialsProviderError')
    return 'Set s3.accessKeyId and s3.secretAccessKey, or give the AWS SDK credentials in one of its own ways.';
  if (status === 301 || WRONG_REGION_CODES.includes(code) || message === 'Region is missing')
    return `Set s3.region to ${region ?? "the bucket's region"}.`;
  if (status === 401 || status === FORBIDDEN || code === 'ExpiredToken' || code === 'InvalidToken')
    return 'Check the credentials, and that they allow this request and s3:ListBucket.';
  if (status === CONFLICT) return 'Another request was changing the same object. Try again.';
  if (status === 429 || status === 503) return 'The server is overloaded. Commit less often, or raise timeoutMs.';
  return 'Check s3.endpoint, the network and the server.';
}
