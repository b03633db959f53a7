// The query of the golden checkpoint that has a queue, timers in processing time, a codec and a declared schema. It may never change.
const { jsonCodec } = require('@statekeep/core');
const { foreachBatchSink, queueSource, stream } = require('@statekeep/engine');

const visit = (user, second) => ({ user, at: new Date(second * 1000) });
/** The golden checkpoint has read the first, at time 1000. The second repeats one of its visits. */
const QUEUE = [
  [visit('ann', 1), visit('bob', 2)],
  [visit('ann', 1), visit('ann', 3)],
];

/** Returns all output. */
async function runTimers(checkpointLocation, batches, now) {
  const output = [];
  const query = await stream(queueSource(QUEUE.slice(0, batches)))
    .withWatermark(({ at }) => at, '1 minute')
    .dropDuplicates(({ user, at }) => [user, at])
    .groupByKey(({ user }) => user)
    .mapWithState(
      (user, _, state) => {
        if (state.isTimingOut()) return `${user} idle after ${state.get().visits}`;
        state.update({ visits: (state.getOption()?.visits ?? 0) + 1 });
        return `${user} ${state.get().visits}`;
      },
      { timeout: '10 seconds', codec: jsonCodec, schema: { visits: 'number' } },
    )
    .groupByKey((line) => line.split(' ')[0])
    .flatMapGroupsWithState(
      (user, lines, state) => {
        if (state.hasTimedOut) return [`${user} alarm`];
        state.setTimeoutDuration('5 seconds');
        return lines;
      },
      { timeout: 'processingTime' },
    )
    .start({
      ...{ checkpointLocation, partitions: 1, clock: () => now, trigger: 'availableNow', stopOnSignals: false },
      sink: foreachBatchSink((rows) => output.push(...rows)),
    });
  await query.awaitTermination();
  return output;
}

module.exports = { runTimers };
