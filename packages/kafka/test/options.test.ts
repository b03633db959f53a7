import { consoleSink, count, queueSource, stream } from '@statekeep/engine';
import { Kafka, logLevel } from 'kafkajs';
import { kafkaSink, startKafkaQuery } from '../src';
import { readOptions } from '../src/api/options';

// It never opens a socket.
const socketFactory = () => {
  throw new Error('no network');
};
const unreachable = {
  brokers: ['127.0.0.1:1'],
  socketFactory,
  retry: { retries: 0 },
  logLevel: logLevel.NOTHING,
};
const client = new Kafka(unreachable);
const kafka = { client, groupId: 'group', topic: 'in' };
/** Fakes of other releases and of wrappers: the real client with some of its parts replaced. */
const altered = (parts: object) => ({ kafka: { ...kafka, client: Object.assign(new Kafka(unreachable), parts) } });
function olderAdmin(this: Kafka) {
  return { ...Kafka.prototype.admin.call(this), listPartitionReassignments: undefined };
}
const confluentWith = (admin: object, consumer: object) => {
  const fake = { producer: () => ({ _getInternalClient() {} }), admin: () => admin, consumer: () => consumer };
  return { kafka: { ...kafka, client: fake } };
};
const valid = { kafka, query: (rows) => rows, sink: kafkaSink('out') };

test.each([
  [{ kafka: { client, topic: 'in' } }, /needs kafka.client, kafka.groupId and kafka.topic/],
  [{ kafka: { ...kafka, client: { producer: () => ({}) } } }, /must be a Kafka from kafkajs/],
  [altered({ admin: olderAdmin }), /another release/],
  [altered({ consumer: client.consumer.bind(client) }), /bound or wrapped/],
  [altered({ admin: client.admin.bind(client) }), /bound or wrapped/],
  [confluentWith({ fetchOffsets() {} }, {}), /another release: it has no fetchTopicOffsets/],
  [confluentWith({ fetchOffsets() {}, fetchTopicOffsets() {} }, {}), /it has no _getInternalClient/],
  [{ 'kafka.groupID': 'x' }, /nearest known key is kafka.groupId/],
  [{ 'kafka.maxRowsPerBatch': 0 }, /kafka.maxRowsPerBatch must be a whole number/],
  [{ query: undefined }, /query must be a function/],
  [{ query: () => stream(queueSource([])) }, /must build on the stream that it is given/],
  [{ onBadRecord: 'skip' }, /onBadRecord must be a function/],
  [{ sink: consoleSink() }, /\(partition\) => fileSink/],
  [{ partitions: 4 }, /Remove partitions/],
  [{ trigger: { intervalMs: 5 } }, /kafka.lingerMs/],
  [{ stopOnSignals: 'maybe' }, /true or false/],
  [{ minBatchesToRetain: 1 }, /at least 2/],
  [{ checkpointLocaton: 'x' }, /checkpointLocation/],
  [{ query: (rows) => rows.groupByKey(String).aggregate({ n: count() }) }, /has to outlive a worker/],
])('refuses the bad options of case %#', async (change, pattern) => {
  const failure = startKafkaQuery({ ...valid, ...change } as never);
  await expect(failure).rejects.toMatchObject({ code: 'INVALID_CONFIG', message: expect.stringMatching(pattern) });
});

test('a broker that cannot be reached fails the start', async () => {
  const message = expect.stringMatching(/Cannot reach Kafka.*no network/);
  await expect(startKafkaQuery(valid)).rejects.toMatchObject({ code: 'UNAVAILABLE', message });
});

test('settings may be flat strings, and the group names the state unless something else does', () => {
  const options = readOptions({
    ...valid,
    'kafka.lingerMs': '250',
    'kafka.failOnDataLoss': 'false',
    'redis.port': '1',
  });
  expect(options).toMatchObject({ lingerMs: 250, failOnDataLoss: false, settings: { stateId: 'group' } });
  expect(options.config).toEqual({ queryName: 'group', 'redis.port': '1' });
  expect(readOptions({ ...valid, queryName: 'mine' }).settings.stateId).toBe('mine');
});
