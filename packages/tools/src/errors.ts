import { StateStoreError, type ErrorCode } from '@statekeep/core';

export function invalidArgument(message: string, cause?: unknown): StateStoreError {
  return new StateStoreError('INVALID_ARGUMENT', message, cause === undefined ? undefined : { cause });
}

export function hasCode(error: unknown, ...codes: (ErrorCode | `E${string}`)[]): error is Error {
  return typeof error === 'object' && error !== null && 'code' in error && codes.some((code) => code === error.code);
}
