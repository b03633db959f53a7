import { readdirSync, writeFileSync } from 'node:fs';
import { createProvider } from '@statekeep/core';
import { count, foreachBatchSink, type Stream } from '@statekeep/engine';
import { kafkaSink, type KafkaRecord } from '@statekeep/kafka';
import { interceptingProvider } from '../../packages/engine/test/intercepting-provider';
import { describeWithKafka } from '../servers/kafka';
import { isConfluent, newClient } from './client';
import { recordOfWord } from './cluster';
import { failing } from './faulty-client';
import { counting, failureOf, modelOf, stateIn, useCluster, whileRunning } from './rig';

jest.setTimeout(180_000);

const WORDS = 'a b c d e f g h';
const refusal = (code: string, pattern: RegExp) => ({ code, message: expect.stringMatching(pattern) });
const unchanged = (rows: Stream<string>) => rows;

describeWithKafka('what a query on Kafka refuses, and the ways on', () => {
  const rig = useCluster();

  describe('a record that cannot be decoded', () => {
    const records = [
      recordOfWord('a'),
      { key: 'a', value: null },
      { key: 'a', value: '{"a' },
      { key: 'a', value: Buffer.from([0x22, 0xff, 0x22]) },
      recordOfWord('a'),
    ];

    test('stops the query, or goes to a handler that can send it on exactly once', async () => {
      const [job, dead] = [await rig.newJob(), await rig.cluster.newTopic()];
      await rig.cluster.send(job.topic, records);
      expect(await job.failure()).toMatchObject(
        refusal('BAD_RECORD', /offset 2 in partition 0.*not valid JSON.*onBadRecord/),
      );
      const broken = () => Promise.reject(new Error('The pager is down'));
      expect(await job.failure({ onBadRecord: broken })).toMatchObject(refusal('BAD_RECORD', /The pager is down/));
      const mistaken = (record: KafkaRecord, _: unknown, send) => send({ topic: dead, value: record });
      expect(await job.failure({ onBadRecord: mistaken })).toMatchObject(
        refusal('BAD_RECORD', /value must be a string/),
      );

      const offsets: number[] = [];
      const onBadRecord = ({ offset }: KafkaRecord, _: unknown, send) => {
        offsets.push(offset);
        send({ topic: dead, value: `${offset}` });
      };
      const fail = failing('after', 1);
      const commit = (proceed) => (offsets.length > 0 ? fail(proceed) : proceed());
      const providerClass = interceptingProvider({}, { store: { commit } });
      await job.run('', { onBadRecord, providerClass });
      expect(offsets.filter((offset) => offset === 2)).toHaveLength(2);
      expect([await job.rows(), await rig.cluster.read(dead)]).toEqual(['a:1 a:2', ['2', '3']]);
    });

    test('is for decode to say, which sees tombstones and may be asynchronous', async () => {
      const job = await rig.newJob();
      await rig.cluster.send(job.topic, [...records.slice(0, 2), { value: '', headers: { h: 'v' }, timestamp: '5' }]);
      const seen: KafkaRecord[] = [];
      const decode = async (record: KafkaRecord) => (seen.push(record), record.value === null ? 'gone' : undefined);
      await job.run('', { decode });
      expect(await job.rows()).toBe('gone:1');
      const { topic } = job;
      expect(seen[2]).toMatchObject({
        topic,
        partition: 0,
        offset: 2,
        timestamp: 5,
        key: null,
        headers: { h: Buffer.from('v') },
      });
    });
  });

  describe('input that is not keyed as the query groups it', () => {
    const scattered = [0, 1, 2].flatMap((partition) =>
      WORDS.split(' ').map((word) => ({ partition, value: JSON.stringify(word) })),
    );

    test('is refused, and counts right once it has gone through a topic', async () => {
      const [wrong, right] = [await rig.newJob(3), await rig.newJob(2)];
      await rig.cluster.send(wrong.topic, scattered);
      const failure = await wrong.failure();
      expect(failure).toMatchObject(
        refusal('KEY_MISMATCH', /under the key '.', which belongs in partition \d.*kafkaSink/),
      );

      const groupId = `${wrong.groupId}-repartition`;
      const sink = kafkaSink<string>(right.topic, { key: (word) => word });
      await wrong.caughtUp(await wrong.start({ query: unchanged, sink, kafka: { groupId } }), wrong.topic, groupId);
      const query = await right.start();
      const rows = () => query.seen.progress.reduce((sum, { inputRows }) => sum + inputRows, 0);
      await whileRunning(query, 'it has counted all', () => rows() >= scattered.length);
      expect((await rig.cluster.read(right.output)).sort()).toEqual(modelOf([WORDS, WORDS, WORDS].join(' ')).sort());
    });

    test('is refused in a later operator too', async () => {
      const job = await rig.newJob(2);
      await job.send(WORDS);
      const query = (words: Stream<string>) =>
        counting(words)
          .groupByKey(() => 'all')
          .aggregate({ n: count() })
          .map(String);
      expect(await job.failure({ query })).toMatchObject(refusal('KEY_MISMATCH', /^Operator 1 .* 'all'/));
    });

    test('is fine if partitionOf says that its producers put it there', async () => {
      const job = await rig.newJob(2);
      await rig.cluster.send(job.topic, [
        { ...recordOfWord('a'), partition: 1 },
        { ...recordOfWord('b'), partition: 0 },
      ]);
      await job.run('', { partitionOf: (word: string, { partitions }) => word.charCodeAt(0) % partitions });
      expect(await job.state()).toEqual({ a: 1, b: 1 });
    });
  });

  test('more partitions stop a worker and refuse the next, and a topic with the old number keeps the state', async () => {
    const job = await rig.newJob(2);
    const query = await job.start();
    await job.send(WORDS);
    await job.caughtUp(query);
    await rig.cluster.addPartitions(job.topic, 3);
    const changed = refusal('PARTITIONS_CHANGED', /had 2 partitions and now has 3.*new topic with 2 partitions/);
    expect(await failureOf(query)).toMatchObject(changed);
    await expect(job.start()).rejects.toMatchObject(changed);

    // The way out, step by step as docs/kafka.md gives it.
    const spread = WORDS.split(' ').map((word, i) => ({ ...recordOfWord(word), partition: i % 3 }));
    await rig.cluster.send(job.topic, spread);
    const [narrow, copier] = [await rig.cluster.newTopic(2), `${job.groupId}-copy`];
    const [{ partitions }] = await rig.cluster.admin.fetchOffsets({ groupId: job.groupId, topics: [job.topic] });
    await rig.cluster.setOffsets(
      copier,
      job.topic,
      partitions.filter(({ offset }) => offset !== '-1'),
    );
    const sink = kafkaSink<string>(narrow, { key: (word) => word });
    await job.caughtUp(await job.start({ query: unchanged, sink, kafka: { groupId: copier } }), job.topic, copier);

    const moved = await job.start({ kafka: { topic: narrow, recoverFrom: 'offsets' } });
    await whileRunning(
      moved,
      'it has counted all',
      () => moved.seen.progress.reduce((n, one) => n + one.inputRows, 0) >= 8,
    );
    expect((await rig.cluster.read(job.output)).sort()).toEqual(modelOf(`${WORDS} ${WORDS}`).sort());
  });

  describe('offsets and state that disagree', () => {
    const moveOffset = ({ groupId, topic }, offset: number) =>
      rig.cluster.setOffsets(groupId, topic, [{ partition: 0, offset: `${offset}` }]);

    test('with the offsets gone, it goes on from the state only when told to', async () => {
      const job = await rig.newJob();
      await job.run('a b');
      await rig.cluster.admin.deleteGroups([job.groupId]);
      expect(await job.failure()).toMatchObject(refusal('OFFSETS_LOST', /up to offset 2 .*kafka.recoverFrom/));
      await job.run('a', { kafka: { recoverFrom: 'state' } });
      await job.run('b');
      expect(await job.rows()).toBe('a:1 b:1 a:2 b:2');
    });

    test('with the offsets gone, a version that only some stores have is passed over', async () => {
      const job = await rig.newJob();
      const query = (words: Stream<string>) => counting(counting(words).map((row) => row[0]));
      await job.run('a', { query });
      await job.send('a');
      const commit = (proceed, { id }) => (id.operatorId === 1 ? Promise.reject(new Error('injected')) : proceed());
      await job.failure({
        query,
        providerClass: interceptingProvider({}, { store: { commit } }),
        kafka: { retries: 0 },
      });
      await rig.cluster.admin.deleteGroups([job.groupId]);
      await job.run('', { query, kafka: { recoverFrom: 'state' } });
      expect([await job.rows(), await job.state()]).toEqual(['a:1 a:2', { a: 2 }]);
    });

    test('with the offsets reset, it reads from them only when told to', async () => {
      const job = await rig.newJob();
      await job.run('a b');
      await moveOffset(job, 1);
      expect(await job.failure()).toMatchObject(refusal('OFFSETS_LOST', /read from offset 1/));
      await job.run('', { kafka: { recoverFrom: 'offsets' } });
      expect(await job.rows()).toBe('a:1 b:1 b:2');
    });

    test('with no state, it begins at an offset that was set for it, or else at startFrom', async () => {
      const [set, latest] = [await rig.newJob(), await rig.newJob()];
      await set.send('a b');
      await moveOffset(set, 1);
      await set.run('', { kafka: { startFrom: 'latest' } });
      await latest.run('a', { kafka: { startFrom: 'latest' } });
      await latest.run('b', { kafka: { startFrom: 'latest' } });
      expect([await set.rows(), await latest.rows()]).toEqual(['b:1', 'b:1']);
    });

    test("it never starts on empty state, on another group's, or on another program's", async () => {
      const [job, other] = [await rig.newJob(), await rig.newJob()];
      await Promise.all([job.run('a'), other.run('b')]);
      const missing = refusal('VERSION_NOT_FOUND', /has committed version 1 .* same checkpointLocation/);
      for (const checkpointLocation of [rig.newFolder(), other.checkpointLocation])
        expect(await job.failure({ checkpointLocation, kafka: { retries: 0 } })).toMatchObject(missing);

      const checkpointLocation = rig.newFolder();
      await using provider = await createProvider({ checkpointLocation });
      await provider.transact({}, (store) => store.put('mine', 1));
      const failure = await job.failure({ checkpointLocation, kafka: { groupId: `${job.groupId}-new` } });
      expect(failure).toMatchObject(refusal('INVALID_CONFIG', /no Kafka worker wrote/));
      expect(await stateIn(checkpointLocation)).toEqual({ mine: 1 });
    });

    test.each([
      ['has had no batch', '', counting],
      ['has had no state', 'x', unchanged],
    ])("a group that %s does not replace another's state, and starts on its own", async (_, words, query) => {
      const [job, other] = [await rig.newJob(), await rig.newJob()];
      await Promise.all([job.run(words, { query }), other.run('a b', { kafka: { maxRowsPerBatch: 1 } })]);
      await job.send('c');
      const failure = await job.failure({ checkpointLocation: other.checkpointLocation });
      expect(failure).toMatchObject(refusal('INVALID_CONFIG', /state that the group .* did not write/));
      await job.run('');
      expect([await other.state(), await job.state()]).toEqual([{ a: 1, b: 1 }, { c: 1 }]);
    });

    test('other operators do not get the state', async () => {
      const job = await rig.newJob();
      await job.run('a');
      const aggregating = (words: Stream<string>) => words.groupByKey((word) => word).aggregate({ n: count() });
      for (const query of [aggregating, unchanged])
        expect(await job.failure({ query })).toMatchObject(refusal('INVALID_CONFIG', /mapWithState.*new group/));
    });

    test('damaged state is left for a new group, which counts everything again', async () => {
      const job = await rig.newJob();
      await job.run('a b a');
      const store = `${job.checkpointLocation}/state/0-0-default`;
      for (const name of readdirSync(store)) writeFileSync(`${store}/${name}`, 'damaged');
      expect(await job.failure()).toMatchObject(refusal('CORRUPT', /another kafka.groupId, and another checkpoint/));
      const [groupId, checkpointLocation] = [`${job.groupId}-new`, rig.newFolder()];
      const query = await job.start({ checkpointLocation, kafka: { groupId } });
      await job.caughtUp(query, job.topic, groupId);
      expect(await stateIn(checkpointLocation)).toEqual({ a: 2, b: 1 });
    });
  });

  describe('records that Kafka deleted before they were read', () => {
    const deleteBefore = (topic: string, offset: number) =>
      rig.cluster.admin.deleteTopicRecords({ topic, partitions: [{ partition: 0, offset: `${offset}` }] });

    test('stop the query, unless it may skip them', async () => {
      const job = await rig.newJob();
      await job.run('a');
      await job.send('b c a');
      await deleteBefore(job.topic, 3);
      expect(await job.failure()).toMatchObject(refusal('OFFSET_OUT_OF_RANGE', /offsets 1 to 2 .*failOnDataLoss/));
      await job.run('', { kafka: { failOnDataLoss: false } });
      expect(await job.rows()).toBe('a:1 a:2');
    });

    test('do not put later ones under the id of a batch that another sink has seen', async () => {
      const job = await rig.newJob();
      const written = new Map<number, unknown[]>();
      const sink = () =>
        foreachBatchSink((rows, batchId) => {
          if (written.has(batchId)) return;
          written.set(batchId, [...rows]);
          if (batchId === 0) throw new Error('The answer was lost.');
        });
      await job.send('a');
      expect(await job.failure({ sink })).toMatchObject({ code: 'SINK_FAILED' });
      await job.send('b c');
      await deleteBefore(job.topic, 2);
      await job.run('', { sink, kafka: { failOnDataLoss: false } });
      expect([...written.values()]).toEqual([['a:1'], ['c:1']]);
    });

    test('are noticed by a running worker too, whose client does not touch the commit', async () => {
      const job = await rig.newJob();
      await job.run('a');
      await job.send('b c a');
      // Just after the takeover has looked at the topic.
      let deleted: Promise<void> | undefined;
      const getStore = async (proceed, { args: [, version] }) => {
        if (version === 1) await (deleted ??= deleteBefore(job.topic, 3));
        return proceed();
      };
      const query = await job.start({ providerClass: interceptingProvider({}, { provider: { getStore } }) });
      expect(await failureOf(query)).toMatchObject(refusal('OFFSET_OUT_OF_RANGE', /offsets 1 to 2/));
      expect([query.seen.takeover.length, query.seen.progress]).toEqual([1, []]);
    });

    (isConfluent ? test.skip : test)('are not transaction markers (only KafkaJS shows those)', async () => {
      const job = await rig.newJob();
      const transaction = await rig.cluster.begin();
      await transaction.send({ topic: job.topic, messages: [recordOfWord('a')] });
      await transaction.commit();
      const query = await job.start();
      await whileRunning(
        query,
        'it is past the marker',
        async () => (await rig.cluster.committed(job.groupId, job.topic)) === 2,
      );
      await query.stop();
      await deleteBefore(job.topic, 2);
      await job.run('a');
      expect(await job.rows()).toBe('a:1 a:2');
    });

    test('a topic that now ends before the offset is refused, whatever failOnDataLoss says', async () => {
      const job = await rig.newJob();
      await job.run('a b');
      const kafka = { topic: await rig.cluster.newTopic(), failOnDataLoss: false };
      await rig.cluster.setOffsets(job.groupId, kafka.topic, [{ partition: 0, offset: '2' }]);
      const failure = await job.failure({ kafka: { ...kafka, recoverFrom: 'offsets' } });
      expect(failure).toMatchObject(refusal('OFFSET_OUT_OF_RANGE', /offset 2 .* now ends at 0/));
    });
  });

  test('a topic that does not exist is refused at the start', async () => {
    const job = await rig.newJob();
    const client = newClient(rig.cluster.brokers, 1);
    const starts = [
      job.start({ kafka: { client, topic: 'no-input' } }),
      job.start({ kafka: { client }, sink: kafkaSink('no-output') }),
    ];
    expect(await Promise.all(starts.map(failureOf))).toMatchObject([
      refusal('UNAVAILABLE', /Cannot find the topic 'no-input'/),
      refusal('UNAVAILABLE', /Cannot find the topic 'no-output'/),
    ]);
  });
});
