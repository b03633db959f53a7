import { Budget, PAGE_BYTES, pageAt } from '@statekeep/core/for-packages';

const MAX_RECORDS = 1000;
/** Enough to keep the server busy while this process packs one batch and unpacks another. */
const LANES = 4;

/** Cuts `items` into batches, and runs a few at a time. After a failure it starts no more, and waits for the rest. */
export async function inBatches<T, R>(
  items: readonly T[],
  bytesOf: (item: T) => number,
  run: (batch: readonly T[]) => Promise<R>,
): Promise<R[]> {
  const results: R[] = [];
  let [next, started] = [0, 0];
  const lane = async () => {
    while (next < items.length) {
      const batch = pageAt(items, next, bytesOf, new Budget(PAGE_BYTES, MAX_RECORDS));
      next += batch.length;
      const index = started++;
      try {
        results[index] = await run(batch);
      } catch (error) {
        next = items.length;
        throw error;
      }
    }
  };
  const lanes = Array.from({ length: LANES }, lane);
  // A batch that was still being retried would otherwise write behind the clean-up of its own commit.
  await Promise.allSettled(lanes);
  await Promise.all(lanes);
  return results;
}
