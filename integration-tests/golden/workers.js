// The topic and the queries of the golden Kafka workers. Like their stores and offsets, they may never change.
const assert = require('node:assert');
const { setTimeout: sleep } = require('node:timers/promises');
const { foreachBatchSink, sum } = require('@statekeep/engine');
const { kafkaSink, startKafkaQuery } = require('@statekeep/kafka');
const { createPartitioner } = require('../kafka/client');

const SECOND = 1000;
const TOPIC = 'golden-visits';
const PARTITIONS = 2;

/** A second, a user and an amount. Cyd is in partition 1 and the others in 0. The amounts 100 and 200 come late. */
const READ = ['1,ann,1', '2,bob,2', '11,ann,4', '21,ann,8', '3,cyd,16', '24,cyd,32'];
const OPEN = ['5,ann,100', '22,ann,64'];
const UNREAD = ['42,ann,2', '4,cyd,200', '25,cyd,128', '41,cyd,1'];

function recordOf(line) {
  const [second, user, amount] = line.split(',');
  return { key: user, value: JSON.stringify({ second: Number(second), user, amount: Number(amount) }) };
}

/** Its worker wrote to a topic, and stopped cleanly after `READ`. */
const sessions = (visits) =>
  visits
    .withWatermark(({ second }) => new Date(second * SECOND), 0)
    .groupByKey(({ user }) => user)
    .window({ size: 10 * SECOND })
    .aggregate({ amount: sum(({ amount }) => amount) }, { outputMode: 'append' })
    .groupByKey(({ key }) => key)
    .flatMapGroupsWithState(
      (user, windows, state) => {
        const total = windows.reduce((sum, { amount }) => sum + amount, state.getOption() ?? 0);
        if (state.hasTimedOut) return (state.remove(), [`${user} left after ${total}`]);
        state.update(total);
        state.setTimeoutTimestamp(windows.at(-1).window.end, 25 * SECOND);
        return windows.map(({ window, amount }) => `${user} at ${window.start / SECOND}: ${amount}, ${total} so far`);
      },
      { timeout: 'eventTime' },
    );

/** Its worker's sink failed on `OPEN`, so that batch is open, and the state is one version ahead of the offset. */
const totals = (visits) =>
  visits
    .groupByKey(({ user }) => user)
    .mapWithState((user, { amount }, state) => {
      state.update((state.getOption() ?? 0) + amount);
      return `${user} ${state.get()}`;
    });

/** Resolves when each partition has committed its part of `READ`, and the worker has emitted so many rows. */
async function untilRead(worker, rows) {
  const progress = [];
  worker.on('progress', (one) => progress.push(one));
  const total = (field) => progress.reduce((sum, one) => sum + one[field], 0);
  while (worker.isActive && (total('inputRows') < READ.length || total('outputRows') < rows)) await sleep(25);
  if (!worker.isActive) await worker.awaitTermination();
}

/** Runs both workers on an empty broker, each in the group of its query's name. Returns their offsets by group. */
async function runWorkers(client, locationOf) {
  const [admin, producer] = [client.admin(), client.producer({ createPartitioner })];
  const send = (lines) => producer.send({ topic: TOPIC, messages: lines.map(recordOf) });
  const start = (groupId, query, sink) =>
    startKafkaQuery({
      kafka: { client, groupId, topic: TOPIC },
      ...{ query, sink, checkpointLocation: locationOf(groupId), clock: () => 1000, stopOnSignals: false },
    });
  const offsetsOf = async (groupId) => {
    const [{ partitions }] = await admin.fetchOffsets({ groupId, topics: [TOPIC] });
    return partitions.toSorted((a, b) => a.partition - b.partition);
  };
  try {
    await Promise.all([admin.connect(), producer.connect()]);
    const topics = [{ topic: TOPIC, numPartitions: PARTITIONS }, { topic: 'golden-sessions' }];
    assert(await admin.createTopics({ topics, waitForLeaders: false }), 'The broker is not empty.');
    await send(READ);

    const first = await start('sessions', sessions, kafkaSink('golden-sessions'));
    await untilRead(first, 4);
    await first.stop();

    const second = await start('totals', totals, () => foreachBatchSink((_, batchId) => assert.equal(batchId, 0)));
    await untilRead(second, READ.length);
    await send(OPEN);
    await assert.rejects(second.awaitTermination(), { code: 'SINK_FAILED' });
    return { sessions: await offsetsOf('sessions'), totals: await offsetsOf('totals') };
  } finally {
    await Promise.all([admin.disconnect(), producer.disconnect()]);
  }
}

const RECORDS = [...READ, ...OPEN, ...UNREAD].map(recordOf);

module.exports = { PARTITIONS, RECORDS, runWorkers, sessions, TOPIC, totals };
