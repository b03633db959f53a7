import { messageOf, msgpackCodec } from '@statekeep/core';
import { invalidArgument } from '@statekeep/core/for-packages';
import { QueryError } from '../errors';
import type { TimedRows } from './row-steps';

export interface AsyncStep {
  readonly type: 'mapAsync';
  readonly apply: (row: unknown, call: { signal: AbortSignal }) => unknown;
  readonly concurrency: number;
  readonly timeoutMs: number;
  readonly retries: number;
}

const FIRST_RETRY_MS = 50;
const LONGEST_RETRY_MS = 5000;

/** Keeps the rows' order. After a row has failed for good it starts no other, and throws once those under way have ended. */
export async function runAsyncStep(step: AsyncStep, input: TimedRows, batchId: number): Promise<TimedRows> {
  const rows = new Array<unknown>(input.rows.length).fill(undefined);
  const waiting = input.rows.entries();
  let failure: { index: number; error: unknown } | undefined;
  const hasFailed = () => failure !== undefined;
  async function work(): Promise<void> {
    for (const [index, row] of waiting) {
      if (hasFailed()) return;
      try {
        rows[index] = await withRetries(step, row, hasFailed);
      } catch (error) {
        failure ??= { index, error };
      }
    }
  }
  await Promise.all(Array.from({ length: Math.min(step.concurrency, rows.length) }, work));
  if (failure === undefined) return { rows, times: input.times };
  const where = { batchId, step: `mapAsync, at row ${failure.index + 1} of its input` };
  throw new QueryError('FUNCTION_FAILED', where, failure.error);
}

async function withRetries(step: AsyncStep, row: unknown, isPointless: () => boolean): Promise<unknown> {
  for (let retry = 0; ; retry++) {
    try {
      return await attempt(step, row);
    } catch (error) {
      if (retry === step.retries || isPointless()) throw error;
      await new Promise((resolve) => setTimeout(resolve, Math.min(FIRST_RETRY_MS * 2 ** retry, LONGEST_RETRY_MS)));
    }
  }
}

async function attempt({ apply, timeoutMs }: AsyncStep, row: unknown): Promise<unknown> {
  const controller = new AbortController();
  let timer: NodeJS.Timeout | undefined;
  try {
    return await new Promise((resolve, reject) => {
      timer = setTimeout(() => {
        const error = new Error(`The call timed out after ${timeoutMs} ms. Raise timeoutMs, or allow retries.`);
        reject(error);
        controller.abort(error);
      }, timeoutMs);
      // The signal is made only for a function that asks for it.
      Promise.resolve(apply(row, controller)).then(resolve, reject);
    });
  } finally {
    clearTimeout(timer);
  }
}

/** A step's results as the log keeps them. */
export function encodeResults({ rows, times }: TimedRows, batchId: number): string {
  try {
    return Buffer.from(msgpackCodec.encode({ rows, times })).toString('base64');
  } catch (cause) {
    const problem = `Its results reach a stateful operator, so they are logged for a replay and must be plain data. ${messageOf(cause)}`;
    throw new QueryError('FUNCTION_FAILED', { batchId, step: 'mapAsync' }, invalidArgument(problem, cause));
  }
}

export function decodeResults(text: string): TimedRows {
  return msgpackCodec.decode(Buffer.from(text, 'base64')) as TimedRows;
}
