import { inspect } from 'node:util';
import { messageOf, StateStoreError, type ErrorCode } from '@statekeep/core';

/** Input that cannot be read faithfully, thrown by code that does not know where the input stands. */
export class Refusal extends StateStoreError {
  constructor(message: string, code: ErrorCode = 'INVALID_ARGUMENT') {
    super(code, message);
  }
}

/** Puts the place in front of a refusal. Other errors pass as they are. */
export function locate(error: unknown, place: string): unknown {
  return error instanceof Refusal ? new StateStoreError(error.code, `${place}: ${error.message}`) : error;
}

export function placeOf(path: string, line?: number, unit = 'line'): string {
  return inspect(path, { breakLength: Infinity }) + (line === undefined ? '' : `, ${unit} ${line}`);
}

/** The message of a parser's or the system's error, which may repeat the input, as plain text on one line. */
export function reasonOf(error: unknown): string {
  return messageOf(error).replace(/\p{Cc}+/gu, ' ');
}
