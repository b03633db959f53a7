import { StateStoreError } from '@statekeep/core';
import { driver } from './driver';

/** The client's status codes that this package tells apart. They are part of the wire protocol. */
export const Status = {
  BATCH_FAILED: -16,
  NO_RESPONSE: -15,
  MAX_ERROR_RATE: -14,
  MAX_RETRIES: -12,
  QUEUE_FULL: -11,
  CONNECTION: -10,
  TLS: -9,
  NO_NODE: -8,
  NO_MORE_CONNECTIONS: -7,
  ASYNC_CONNECTION: -6,
  CLIENT: -1,
  OK: 0,
  SERVER: 1,
  NOT_FOUND: 2,
  CLUSTER_CHANGE: 7,
  SERVER_FULL: 8,
  TIMEOUT: 9,
  PARTITION_UNAVAILABLE: 11,
  TOO_BIG: 13,
  HOT_KEY: 14,
  QUERY_ABORTED: 15,
  OVERLOAD: 18,
  FORBIDDEN: 22,
  FILTERED_OUT: 27,
  INVALID_USER: 60,
  ROLE_VIOLATION: 81,
  NOT_WHITELISTED: 82,
  QUOTA_EXCEEDED: 83,
  BATCH_TOO_LARGE: 151,
  BATCH_QUEUES_FULL: 152,
  INDEX_EXISTS: 200,
  INDEX_NOT_FOUND: 201,
  INDEX_NOT_READABLE: 203,
  TOO_MANY_INDEXES: 206,
} as const;

/** A write that fails with one of these may have been applied, whatever the client says of it. */
const DOUBTFUL = new Set<number>([
  Status.BATCH_FAILED,
  Status.NO_RESPONSE,
  Status.MAX_RETRIES,
  Status.CONNECTION,
  Status.TLS,
  Status.ASYNC_CONNECTION,
  Status.CLIENT,
  Status.SERVER,
  Status.TIMEOUT,
]);

const PASSING = new Set<number>([
  ...DOUBTFUL,
  Status.MAX_ERROR_RATE,
  Status.QUEUE_FULL,
  Status.NO_NODE,
  Status.NO_MORE_CONNECTIONS,
  Status.CLUSTER_CHANGE,
  Status.PARTITION_UNAVAILABLE,
  Status.HOT_KEY,
  Status.OVERLOAD,
  Status.QUOTA_EXCEEDED,
  Status.BATCH_QUEUES_FULL,
  Status.INDEX_NOT_FOUND,
  Status.INDEX_NOT_READABLE,
  Status.QUERY_ABORTED,
]);

const REMEDIES: Readonly<Record<number, string>> = {
  // The client says this when it knows no node for any record of a batch.
  [Status.BATCH_FAILED]: 'Check that every node is up and reachable, and aerospike.useAlternateAccessAddress.',
  [Status.TLS]: 'Check the certificates and the TLS name, in aerospike.options and aerospike.host.',
  [Status.SERVER_FULL]: 'Give the namespace more room, and try again.',
  [Status.TOO_BIG]: "Raise the namespace's max-record-size to 1M.",
  [Status.FORBIDDEN]: "Check the set's stop-writes limits and the server's query-threads-limit.",
  [Status.BATCH_TOO_LARGE]: "Raise the server's batch-max-requests to 1000.",
  [Status.TOO_MANY_INDEXES]: 'Set aerospike.set to a set that other states use, or drop an index.',
  [Status.INDEX_NOT_READABLE]: 'Wait until the server has built the index, and try again.',
};

/** What the client reported. Its own errors lead back to its config, password included, so they are not passed on. */
export class Failure extends Error {
  override readonly name = 'AerospikeError';
  readonly inDoubt: boolean;

  constructor(
    readonly code: number,
    inDoubt = false,
    message = (driver().status as unknown as { getMessage(code: number): string }).getMessage(code),
  ) {
    super(message.replace(/\s+/g, ' ').trim().replace(/\.$/, ''));
    this.inDoubt = inDoubt || DOUBTFUL.has(code);
  }

  /** Whether the same request may succeed in a moment. */
  get passing(): boolean {
    return PASSING.has(this.code);
  }
}

/** A failure that passes, although its code says otherwise for other requests. */
export class Busy extends Failure {
  override get passing(): boolean {
    return true;
  }
}

export function failureOf(error: unknown): Failure {
  if (error instanceof Failure) return error;
  const { code, inDoubt, message } = error as Partial<Failure>;
  return new Failure(typeof code === 'number' ? code : Status.CLIENT, inDoubt, message);
}

export function describeFailure(what: string, { code, message }: Failure, otherwise: string): string {
  const security = code >= Status.INVALID_USER && code <= Status.NOT_WHITELISTED;
  const remedy = security ? "Check aerospike.user, aerospike.password and that user's roles." : REMEDIES[code];
  return `${what}: ${message} (status ${code}). ${remedy ?? otherwise}`;
}

/** What to tell the user of a request that was given up. */
export function reportOf(cause: Failure, timeoutMs: number): StateStoreError {
  const message = cause.passing
    ? describeFailure(`Aerospike did not serve a request in ${timeoutMs} ms`, cause, 'Check it, or raise timeoutMs.')
    : describeFailure('Aerospike refused a request', cause, "See the server's log.");
  return new StateStoreError('UNAVAILABLE', message, { cause });
}
