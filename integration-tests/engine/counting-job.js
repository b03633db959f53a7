// A query for tests to kill, stall and signal. It numbers each key's rows, so a lost or doubled row shows in its output.
const { fileSink, queueSource, stream } = require('@statekeep/engine');

const { folder, batches, rowsPerBatch, config } = JSON.parse(process.argv[2]);
const queue = Array.from({ length: batches }, (_, batch) =>
  Array.from({ length: rowsPerBatch }, (_, i) => batch * rowsPerBatch + i),
);

async function main() {
  const query = await stream(queueSource(queue))
    .groupByKey((row) => row % 7)
    .mapWithState(
      (key, row, state) => {
        state.update((state.getOption() ?? 0) + 1);
        return [row, state.get()];
      },
      { timeout: '1 day' },
    )
    .start({ checkpointLocation: `${folder}/checkpoint`, partitions: 2, sink: fileSink(`${folder}/out`), ...config });
  query.on('progress', ({ batchId }) => console.log(batchId));
  await query.awaitTermination();
}

main().catch((error) => {
  console.error(`${error.code}: ${error.message}`);
  process.exitCode = 1;
});
