import { messageOf, type Key } from '@statekeep/core';
import { hasCode, show } from '@statekeep/core/for-packages';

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
    const reason = messageOf(cause).replace(/(?<![.!?])$/, '.');
    super(`Batch ${where.batchId} failed in ${where.step}${key}: ${reason} ${adviceFor(code, cause)}`, { cause });
    this.batchId = where.batchId;
    this.key = where.key;
  }
}

function adviceFor(code: QueryError['code'], cause: unknown): string {
  if (code === 'SINK_FAILED') return 'Mend the sink and start the query again: the sink then gets this batch again.';
  // A batch's input is logged before it runs, so a smaller batch size would not get past this one.
  if (hasCode(cause, 'LIMIT_EXCEEDED'))
    return 'A restart runs this batch again with the same rows, whatever the batch size, so first raise the limit or have the query store less.';
  return 'A restart runs this batch again with the same rows, so first change the query to handle that row, or to filter it out.';
}
