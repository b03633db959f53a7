import { inPages } from '@statekeep/core';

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
  const batches = inPages(items, bytesOf, MAX_RECORDS);
  let started = 0;
  // A loop that throws closes the generator for the others too.
  const lane = async () => {
    for (const batch of batches) {
      const index = started++;
      results[index] = await run(batch);
    }
  };
  const lanes = Array.from({ length: LANES }, lane);
  // A batch that was still being retried would otherwise write behind the clean-up of its own commit.
  await Promise.allSettled(lanes);
  await Promise.all(lanes);
  return results;
}
