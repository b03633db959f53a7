import { inspect } from 'node:util';

export type ErrorCode =
  | 'INVALID_CONFIG'
  | 'PROVIDER_NOT_FOUND'
  | 'INVALID_ARGUMENT'
  | 'LIMIT_EXCEEDED'
  | 'VERSION_NOT_FOUND'
  | 'STALE_VERSION'
  | 'STORE_CLOSED'
  | 'STORE_BUSY'
  | 'FENCED'
  | 'COMMIT_UNKNOWN'
  | 'UNAVAILABLE'
  | 'CORRUPT'
  | 'UNSUPPORTED_FORMAT';

// A program may hold two copies of this package, and an error of one must be known to the other.
const STATE_STORE_ERROR = Symbol.for('statekeep.StateStoreError');
const NOT_WRITTEN_ERROR = Symbol.for('statekeep.NotWrittenError');

/** Every failure of a provider or a store. Programs branch on `code`; the message is for people. */
export class StateStoreError extends Error {
  override readonly name = 'StateStoreError';

  constructor(
    readonly code: ErrorCode,
    message: string,
    options?: { cause?: unknown },
  ) {
    super(message, options);
  }
}

/**
 * For backends: a write failed, has not been applied and never will be.
 * After any other error a write may still land, so its commit has to find out.
 */
export class NotWrittenError extends StateStoreError {
  constructor(message: string, options?: { cause?: unknown }) {
    super('UNAVAILABLE', message, options);
  }
}

brand(StateStoreError, STATE_STORE_ERROR);
brand(NotWrittenError, NOT_WRITTEN_ERROR);

function brand(type: { prototype: object }, mark: symbol): void {
  Object.defineProperty(type.prototype, mark, { value: true });
  Object.defineProperty(type, Symbol.hasInstance, {
    value(this: unknown, value: unknown): boolean {
      // A subclass inherits this method, and must not take all of its parent's errors for its own.
      if (this !== type) return Function.prototype[Symbol.hasInstance].call(this, value);
      return typeof value === 'object' && value !== null && mark in value;
    },
  });
}

export function invalidArgument(message: string, cause?: unknown): StateStoreError {
  return new StateStoreError('INVALID_ARGUMENT', message, cause === undefined ? undefined : { cause });
}

export function invalidConfig(message: string): StateStoreError {
  return new StateStoreError('INVALID_CONFIG', message);
}

export function warn(message: string): void {
  process.emitWarning(message, 'StatekeepWarning');
}

/** For our own errors and the system's. */
export function hasCode<C extends ErrorCode | `E${string}`>(
  error: unknown,
  ...codes: C[]
): error is Error & { code: C } {
  return typeof error === 'object' && error !== null && 'code' in error && codes.some((code) => code === error.code);
}

/** What to do if the process or the system is out of file descriptors. RocksDB says so only in its message. */
export function openFilesRemedy(error: unknown): string | undefined {
  return hasCode(error, 'EMFILE', 'ENFILE') || /too many open files/i.test(messageOf(error))
    ? 'Too many files are open: raise the limit (ulimit -n), or close some, and try again.'
    : undefined;
}

/** The message of anything that is thrown, which need not be an `Error`, nor one of this realm. */
export function messageOf(error: unknown): string {
  return typeof error === 'object' && error !== null && 'message' in error ? String(error.message) : String(error);
}

/** A user's value as one short line, with control characters escaped. */
export function show(value: unknown): string {
  return inspect(value, { depth: 1, maxStringLength: 80, maxArrayLength: 8, breakLength: Infinity, compact: true });
}
