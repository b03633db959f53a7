// The query of the golden savepoint that has the other operators, merged file offsets and an open batch. It may never change.
const { mkdirSync, writeFileSync } = require('node:fs');
const path = require('node:path');
const { gzipSync } = require('node:zlib');
const { fileSource, foreachBatchSink, max, min, stdev, stream, sum } = require('@statekeep/engine');

/** Batch n reads the number n + 1. File offsets are merged at batch 100. */
const FAILED_BATCH = 102;
const range = (from, to) => Array.from({ length: to - from + 1 }, (_, i) => from + i);

function writeNumbers(folder) {
  mkdirSync(folder);
  writeFileSync(
    path.join(folder, 'a.jsonl'),
    range(1, 60)
      .map((n) => `{"n":${n}}\n`)
      .join(''),
  );
  writeFileSync(path.join(folder, 'b.csv.gz'), gzipSync(['n', ...range(61, 104), 7, ''].join('\n')));
}

/** Returns the output by batch. */
async function runOperators(input, config, failedBatch) {
  const output = {};
  const value = ([n]) => n;
  const query = await stream(fileSource(input, { maxRowsPerBatch: 1 }))
    .dropDuplicates(({ n }) => n)
    .groupByKey(({ n }) => n % 2)
    .mapWithState((_, { n }, state) => {
      state.update((state.getOption() ?? 0) + 1);
      return [n, state.get()];
    })
    .groupByKey(() => null)
    .aggregate({ sum: sum(value), min: min(value), max: max(value), stdev: stdev(value), most: max(([, nth]) => nth) })
    .groupByKey(() => 'all')
    .updateStateByKey((rows, { updates } = { updates: 0 }) => ({ updates: updates + rows.length, last: rows.at(-1) }))
    .start({
      ...{ partitions: 1, trigger: 'availableNow', stopOnSignals: false },
      sink: foreachBatchSink((rows, batchId) => {
        if (batchId === failedBatch) throw new Error('interrupted');
        output[batchId] = rows;
      }),
      ...config,
    });
  await query.awaitTermination();
  return output;
}

module.exports = { FAILED_BATCH, runOperators, writeNumbers };
