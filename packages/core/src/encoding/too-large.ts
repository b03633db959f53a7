import { constants } from 'node:buffer';
import { messageOf, StateStoreError } from '../errors';

/** Rows are held as strings, so no backend can take more. The rest of a string's room is for a key and for headers. */
export const MAX_ENCODED_BYTES = constants.MAX_STRING_LENGTH - 2 * 1024 * 1024;

const RUNTIME_LIMIT =
  /^(Invalid (string|array|typed array|array buffer) length|Array buffer allocation failed|Cannot create a (string|Buffer) (longer|larger)|(Map|Set) maximum size exceeded)/i;

/** `size` is a number of bytes, or words for one. */
export function tooLarge(what: string, size: number | string, limit: number): StateStoreError {
  return new StateStoreError(
    'LIMIT_EXCEEDED',
    `A ${what} of ${size} bytes is over this backend's limit of ${limit}. Make it smaller.`,
  );
}

/** Turns an error that says that a string, an array or a buffer has outgrown the runtime into `LIMIT_EXCEEDED`. */
export function explainLimit(what: string, cause: unknown): unknown {
  if (!RUNTIME_LIMIT.test(messageOf(cause))) return cause;
  return new StateStoreError(
    'LIMIT_EXCEEDED',
    `A ${what} is too large for Node to encode (${messageOf(cause)}). Make it smaller.`,
    { cause },
  );
}
