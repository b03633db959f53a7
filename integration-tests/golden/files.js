// The query of the golden checkpoint that has a renamed JSON array and half of a Parquet file behind it. It may never change.
const assert = require('node:assert');
const { mkdirSync, renameSync, writeFileSync } = require('node:fs');
const path = require('node:path');
const { fileSource, foreachBatchSink, stream } = require('@statekeep/engine');

/** Returns the output by batch. */
async function runFiles(input, checkpointLocation, failedBatch) {
  const output = {};
  const query = await stream(fileSource(input, { maxRowsPerBatch: 2 })).start({
    ...{ checkpointLocation, trigger: 'availableNow', stopOnSignals: false },
    sink: foreachBatchSink((rows, batchId) => {
      if (batchId === failedBatch) throw new Error('interrupted');
      output[batchId] = rows.map(({ n }) => n);
    }),
  });
  await query.awaitTermination();
  return output;
}

/** Leaves batch 2 open, with the numbers 5 and 6. */
async function makeFiles(input, checkpointLocation) {
  mkdirSync(input);
  writeFileSync(path.join(input, 'a.json'), '[{ "n": 1 }, { "n": 2 }]\n');
  await runFiles(input, checkpointLocation);
  renameSync(path.join(input, 'a.json'), path.join(input, 'renamed.json'));
  const { parquetWriteBuffer } = await import('hyparquet-writer');
  const columnData = [{ name: 'n', type: 'INT32', data: [3, 4, 5, 6, 7, 8, 9] }];
  writeFileSync(path.join(input, 'b.parquet'), Buffer.from(parquetWriteBuffer({ columnData })));
  await assert.rejects(runFiles(input, checkpointLocation, 2));
}

module.exports = { makeFiles, runFiles };
