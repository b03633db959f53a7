// The query of the golden checkpoint and savepoint. Like them, it may never change.
const { writeFileSync } = require('node:fs');
const path = require('node:path');
const { count, fileSource, foreachBatchSink, mean, stream } = require('@statekeep/engine');

const SECOND = 1000;
/** Files of visits: a second, a user and an amount. The golden checkpoint has read the first two. */
const FILES = [
  ['1,ann,1', '2,bob,2', '3,cyd,3', '11,ann,4'],
  ['12,dee,5', '21,ann,6', '24,bob,7', '25,ann,8'],
  ['22,bob,9', '4,late,0', '41,ann,10', '42,eve,11'],
  ['95,ann,12'],
];
const FILES_READ = 2;

function writeInput(folder, files) {
  for (const [i, lines] of FILES.slice(0, files).entries())
    writeFileSync(path.join(folder, `${i}.csv`), ['second,user,amount', ...lines, ''].join('\n'));
}

/** Sums each user's closed windows into a session, which ends by a timeout. Returns the output by batch. */
async function runQuery(input, now, config) {
  const output = {};
  const query = await stream(fileSource(input, { maxRowsPerBatch: 4 }))
    .withWatermark(({ second }) => new Date(second * SECOND), 0)
    .groupByKey(({ user }) => user)
    .window({ size: 10 * SECOND })
    .aggregate({ visits: count(), amount: mean(({ amount }) => amount) }, { outputMode: 'append' })
    .groupByKey(({ key }) => key)
    .flatMapGroupsWithState(
      (user, windows, state) => {
        const visits = windows.reduce((sum, window) => sum + window.visits, state.getOption() ?? 0);
        if (state.hasTimedOut) return (state.remove(), [`${user} left after ${visits}`]);
        state.update(visits);
        state.setTimeoutTimestamp(windows.at(-1).window.end, 25 * SECOND);
        return windows.map(({ window, amount }) => `${user} at ${window.start / SECOND}: ${amount}, ${visits} so far`);
      },
      { timeout: 'eventTime' },
    )
    .start({
      ...{ stateExpirySecs: 3600, clock: () => now, trigger: 'availableNow', stopOnSignals: false },
      sink: foreachBatchSink((rows, batchId) => (output[batchId] = rows)),
      ...config,
    });
  await query.awaitTermination();
  return output;
}

module.exports = { FILES, FILES_READ, runQuery, writeInput };
