import { type Key } from '@statekeep/core';
import { messageOf, show } from '@statekeep/core/internal';

/** One of the query's functions, or its sink, failed. The batches before it are intact, and a restart runs it again. */
export class QueryError extends Error {
  override readonly name = 'QueryError';
  readonly batchId: number;
  /** The key that was being processed, if the function had one. */
  readonly key: Key | undefined;

  constructor(
    readonly code: 'FUNCTION_FAILED' | 'SINK_FAILED',
    where: { batchId: number; step: string; key?: Key },
    cause: unknown,
  ) {
    const key = where.key === undefined ? '' : ` for the key ${show(where.key)}`;
    super(`Batch ${where.batchId} failed in ${where.step}${key}: ${messageOf(cause)}`, { cause });
    this.batchId = where.batchId;
    this.key = where.key;
  }
}
