import { createProvider } from '@statekeep/core';
import { kafkaSink } from '@statekeep/kafka';
import { interceptingProvider } from '../../packages/engine/test/intercepting-provider';
import { describeWithKafka } from '../servers/kafka';
import { waitUntil } from '../servers/wait';
import { isConfluent } from './client';
import { recordOfWord } from './cluster';
import { failing, faultyClient, inBackend } from './faulty-client';
import { failureOf, useCluster, whileRunning } from './rig';

jest.setTimeout(180_000);

describeWithKafka("a query on Kafka, and the broker's less common answers", () => {
  const rig = useCluster();

  test('a takeover waits for an offset that the coordinator does not show yet', async () => {
    const job = await rig.newJob();
    await job.send('a b c');
    // Long enough that its length takes two bytes in the request.
    const groupId = job.groupId.padEnd(200, '-');
    const transaction = await rig.cluster.begin();
    const topics = [{ topic: job.topic, partitions: [{ partition: 0, offset: '2' }] }];
    await transaction.sendOffsets({ consumerGroupId: groupId, topics });

    const query = await job.start({ kafka: { groupId } });
    await whileRunning(query, 'it has asked', () => query.seen.retry.length + query.seen.takeover.length > 0);
    expect(query.seen.takeover).toEqual([]);
    await transaction.commit();
    await job.caughtUp(query, job.topic, groupId);
    expect(await job.rows()).toBe('c:1');
    expect(query.seen.retry.map(({ error }) => `${error}`)).toContainEqual(expect.stringMatching(/still holds it/));
  });

  test('a batch that compaction has emptied is read past', async () => {
    const [job, topic] = [await rig.newJob(), await rig.cluster.newCompactedTopic()];
    // The header of a producer's last batch is kept, for its sequence numbers.
    const transaction = await rig.cluster.begin();
    await transaction.send({ topic, messages: ['a', 'b'].map(recordOfWord) });
    await transaction.commit();
    await rig.cluster.sendWords(topic, 'a b c');
    await waitUntil('it is compacted', async () => (await rig.cluster.read(topic)).length === 3);

    // One batch a fetch, as at the end of a segment.
    const consumer = isConfluent ? { 'max.partition.fetch.bytes': 1 } : { maxBytesPerPartition: 1 };
    const decode = ({ key }) => (key.length === 1 ? `${key}` : undefined);
    const query = await job.start({ kafka: { topic, consumer }, decode });
    await job.caughtUp(query, topic);
    expect(await job.rows()).toBe('a:1 b:1 c:1');
  });

  test.each([
    ['Kafka leaves the state loaded', failing('before', 2, 4), failing('before'), 1],
    ['the backend has it loaded anew', failing('before'), failing('before', 1, 3), 3],
  ])('a failure of %s', async (_, commitToKafka, commitState, releases) => {
    const job = await rig.newJob();
    const release = jest.fn((proceed) => proceed());
    const commit = inBackend(commitState);
    const providerClass = interceptingProvider({}, { provider: { release }, store: { commit } });
    const client = faultyClient(rig.cluster.brokers, { commit: commitToKafka });
    const { seen } = await job.run('a a a', { providerClass, kafka: { client, maxRowsPerBatch: 1 } });
    expect([seen.retry.length, release.mock.calls.length]).toEqual([2, releases]);
    expect([await job.rows(), await job.state()]).toEqual(['a:1 a:2 a:3', { a: 3 }]);
  });

  test('state that was left loaded is not trusted once another has taken it', async () => {
    const job = await rig.newJob();
    await job.run('a');
    const intrude = async () => {
      await using other = await createProvider({ checkpointLocation: job.checkpointLocation });
      await other.transact({}, (store) => store.put('a', 100));
      throw new Error('injected');
    };
    const commit = jest.fn((proceed) => proceed()).mockImplementationOnce(intrude);
    const { seen } = await job.run('a', { kafka: { client: faultyClient(rig.cluster.brokers, { commit }) } });
    expect(seen.retry).toMatchObject([{ error: { message: 'injected' } }, { error: { code: 'FENCED' } }]);
    expect([await job.rows(), await job.state()]).toEqual(['a:1 a:2', { a: 2 }]);
  });

  describe('a refusal that would be repeated stops the worker at once, with its remedy', () => {
    async function expectRefusal(options: (output: string) => object, code: string, remedy: string) {
      const job = await rig.newJob();
      await job.send('a');
      // With no end to its retries, only a refusal stops it.
      const { kafka, ...others } = options(job.output) as { kafka?: object };
      const failure = await failureOf(job.start({ ...others, kafka: { ...kafka, retries: 1_000_000 } }));
      expect(failure).toMatchObject({ name: 'StateStoreError', code, message: expect.stringContaining(remedy) });
    }

    test('a record that is too large', () => {
      const value = () => 'x'.repeat(2 ** 21);
      return expectRefusal((output) => ({ sink: kafkaSink(output, { value }) }), 'LIMIT_EXCEEDED', 'max.message.bytes');
    });

    test('a record with no key for a compacted topic', async () => {
      const sink = kafkaSink(await rig.cluster.newCompactedTopic());
      await expectRefusal(() => ({ sink }), 'INVALID_ARGUMENT', 'a key');
    });

    test('a transaction timeout that is too long', () =>
      expectRefusal(() => ({ kafka: { transactionTimeoutMs: 3_600_000 } }), 'INVALID_CONFIG', 'transactionTimeoutMs'));

    test('a session that is too short', () =>
      expectRefusal(() => ({ kafka: { sessionTimeoutMs: 100 } }), 'INVALID_CONFIG', 'sessionTimeoutMs'));
  });
});
