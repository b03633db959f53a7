import { invalidArgument, show } from '@statekeep/core/for-packages';
import type { Sink } from '../sink';

/** Calls `write` for every batch, and waits for it. Output is exactly-once if a repeated `batchId` has no further effect. */
export function foreachBatchSink<T>(write: (rows: T[], batchId: number) => unknown): Sink<T> {
  if (typeof write !== 'function') throw invalidArgument(`foreachBatchSink needs a function, not ${show(write)}.`);
  return {
    open: () =>
      Promise.resolve({
        async write(rows, batchId) {
          await write([...rows], batchId);
        },
      }),
  };
}
