// The query of the golden log that has an archive. Like the sample, it may never change.
const { foreachBatchSink, stream } = require('@statekeep/engine');

/** Batch n reads the number n + 1. The sample's Redis is as of the first of these batches, and its log as of the second. */
const SAVED_BATCH = 4;
const LAST_BATCH = 120;

/** Each offset has only its own batch's number, so going on takes those of all the batches before. */
const numbersUpTo = (last) => ({
  name: 'numbers',
  merge: (offsets) => offsets.flat(),
  async open({ offsets }) {
    let n = offsets.flat().length;
    return { next: async () => (n < last ? { rows: [++n], offset: [n] } : undefined) };
  },
});

/** Adds up the numbers of the batches up to `lastBatch`. Returns the total by batch. */
async function runTotals(lastBatch, config) {
  const output = {};
  const query = await stream(numbersUpTo(lastBatch + 1))
    .groupByKey(() => 'all')
    .mapWithState((_, n, state) => {
      state.update((state.getOption() ?? 0) + n);
      return state.get();
    })
    .start({
      ...{ partitions: 1, minBatchesToRetain: 2, clock: () => 1000, trigger: 'availableNow', stopOnSignals: false },
      sink: foreachBatchSink(([total], batchId) => (output[batchId] = total)),
      ...config,
    });
  await query.awaitTermination();
  return output;
}

module.exports = { LAST_BATCH, runTotals, SAVED_BATCH };
