import { invalidArgument, show } from '@statekeep/core/for-packages';
import type { Source } from '../source';

/**
 * Makes a batch of each array, empty ones too, and of those that are pushed later.
 * An offset is an index, so a restart needs the queue from its beginning.
 */
export function queueSource<T>(batches: readonly (readonly T[])[]): Source<T, number> {
  const given: unknown = batches;
  if (!Array.isArray(given)) throw invalidArgument(`queueSource needs an array of batches, not ${show(batches)}.`);

  const batchAt = (index: number): readonly T[] => {
    const batch: unknown = batches[index];
    if (Array.isArray(batch)) return batch as T[];
    throw invalidArgument(`Batch ${index} of the queue must be an array of rows, not ${show(batch)}.`);
  };
  return {
    name: 'queue',
    open({ offsets, availableNow }) {
      let index = offsets.at(-1) ?? -1;
      if (index >= batches.length) {
        const problem = `The checkpoint has read ${index + 1} batches of the queue, which has only ${batches.length}.`;
        return Promise.reject(invalidArgument(`${problem} Pass the whole queue, with the new batches at its end.`));
      }
      const end = availableNow ? batches.length : Infinity;
      return Promise.resolve({
        next: () =>
          Promise.resolve(
            index + 1 < Math.min(end, batches.length) ? { rows: batchAt(++index), offset: index } : undefined,
          ),
        replay: (offset) => Promise.resolve(batchAt((index = offset))),
      });
    },
  };
}
