import { readdirSync, readFileSync } from 'node:fs';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { createProvider } from '@statekeep/core';
import { count, fileSink, foreachBatchSink, type Stream } from '@statekeep/engine';
import { kafkaSink } from '@statekeep/kafka';
import { interceptingProvider } from '../../packages/engine/test/intercepting-provider';
import { describeWithKafka } from '../servers/kafka';
import { isConfluent, newKafkaJs } from './client';
import { recordOfWord } from './cluster';
import { BreakableNetwork, failing, faultyClient, inBackend } from './faulty-client';
import { counting, failureOf, modelOf, SESSION_MS, useCluster, whileRunning } from './rig';

jest.setTimeout(180_000);

const WORDS = 'a b c d e f g h a b c d a b a';

/** Two stores. Each word is counted until it has been idle for a minute. */
const sessions = (words: Stream<string>) =>
  words
    .groupByKey((word) => word)
    .mapGroupsWithState<number, string>(
      (word, rows, state) => {
        const total = (state.getOption() ?? 0) + rows.length;
        if (state.hasTimedOut) state.remove();
        else {
          state.update(total);
          state.setTimeoutDuration('1 minute');
        }
        return `${word}:${total}${state.hasTimedOut ? ':ended' : ''}`;
      },
      { timeout: 'processingTime' },
    );

describeWithKafka('a query on Kafka', () => {
  const rig = useCluster();

  test('goes on after a restart, and its offset names the version and the commit of the state', async () => {
    const job = await rig.newJob();
    const first = await job.run('a b a');
    expect(first.lastProgress).toMatchObject({ queryName: job.groupId, partition: 0, offset: 3, numKeys: 2 });
    const second = await job.run('b a c');
    expect(second.seen.takeover).toMatchObject([{ partition: 0, batchId: first.seen.progress.length, offset: 3 }]);
    expect(second.seen.release).toEqual([{ partition: 0 }]);
    expect(await job.rows()).toBe('a:1 b:1 a:2 b:2 a:3 c:1');
    expect(await job.state()).toEqual({ a: 3, b: 2, c: 1 });

    const [{ partitions }] = await rig.cluster.admin.fetchOffsets({ groupId: job.groupId, topics: [job.topic] });
    await using provider = await createProvider({ checkpointLocation: job.checkpointLocation });
    const { version, commitId } = await provider.describe({});
    const named = JSON.parse(String(partitions[0].metadata).replace('\0', ''));
    expect(named).toMatchObject({ offset: 6, version, commitIds: { '0/0/default': commitId } });
  });

  test('hands partitions to a second worker and back, and keeps the others loaded', async () => {
    const job = await rig.newJob(4);
    const options = { kafka: { sessionTimeoutMs: 10_000 } };
    const first = await job.start(options);
    await job.send(WORDS);
    await job.caughtUp(first);
    await whileRunning(first, 'it has all four', () => first.seen.takeover.length === 4);
    const second = await job.start(options);
    await whileRunning(second, 'it has two', () => second.seen.takeover.length === 2);
    await job.send(WORDS);
    await job.caughtUp(second);
    const moved = second.seen.takeover.map(({ partition }) => partition).sort();
    expect(first.seen.release.map(({ partition }) => partition).sort()).toEqual(moved);
    expect(first.seen.takeover).toHaveLength(4);

    await second.stop();
    await job.send(WORDS);
    await job.caughtUp(first);
    expect((await rig.cluster.read(job.output)).sort()).toEqual(modelOf([WORDS, WORDS, WORDS].join(' ')).sort());
  });

  test('stays in its group through a restore and a batch that each outlast the session', async () => {
    const job = await rig.newJob();
    const slowOnce = () => {
      let delay: Promise<void> | undefined;
      return (proceed: () => unknown) => (delay ??= sleep(1.25 * SESSION_MS)).then(proceed);
    };
    const providerClass = interceptingProvider(
      {},
      { provider: { getStore: slowOnce() }, store: { commit: slowOnce() } },
    );
    const { seen } = await job.run('a a', { providerClass });
    expect([seen.takeover.length, seen.release.length, seen.retry]).toEqual([1, 1, []]);
    expect(seen.takeover[0].durationMs).toBeGreaterThan(SESSION_MS);
    expect(await job.rows()).toBe('a:1 a:2');
  });

  test('a stop lets the running batch finish, and begins no other', async () => {
    const job = await rig.newJob();
    await job.send('a b c d');
    const commit = (proceed: () => unknown) => (void query.stop(), proceed());
    const providerClass = interceptingProvider({}, { store: { commit } });
    const query = await job.start({ providerClass, kafka: { maxRowsPerBatch: 1 } });
    await query.awaitTermination();
    expect([query.isActive, await job.rows(), await job.state()]).toEqual([false, 'a:1', { a: 1 }]);
    const { groups } = await rig.cluster.admin.describeGroups([job.groupId]);
    expect(groups[0].members).toEqual([]);
  });

  test('fires timeouts on idle partitions, once, also those that another worker set', async () => {
    const job = await rig.newJob(2);
    let now = 1_000_000;
    const options = { query: sessions, clock: () => now };
    await job.run('a d', options);
    const query = await job.start(options);
    await whileRunning(query, 'it has both', () => query.seen.takeover.length === 2);
    expect(query.seen.progress).toEqual([]);
    now += 61_000;
    await whileRunning(query, 'both have timed out', () => query.seen.progress.length === 2);
    expect(query.seen.progress).toMatchObject(Array(2).fill({ inputRows: 0, outputRows: 1, numKeys: 0, offset: 1 }));
    await query.stop();
    await job.run('', options);
    expect((await rig.cluster.read(job.output)).sort()).toEqual(['a:1', 'a:1:ended', 'd:1', 'd:1:ended']);
  });

  test('keeps its watermark through a restart, and closes windows by it', async () => {
    const job = await rig.newJob();
    const query = (times: Stream<string>) =>
      times
        .withWatermark(Number, 0)
        .groupByKey(() => 'all')
        .window({ size: 10 })
        .aggregate({ n: count() }, { outputMode: 'append' })
        .map(({ window, n }) => `${Number(window.start)}:${n}`);
    const options = { query, kafka: { maxRowsPerBatch: 1 } };
    await job.run('1 2 15 16', options);
    const { seen } = await job.run('3 25 26', options);
    expect(seen.progress[0]).toMatchObject({ watermark: 16, lateRows: 1 });
    expect(await job.rows()).toBe('0:2 10:2');
  });

  test('gives each key of an initial state to its own partition', async () => {
    const job = await rig.newJob(2);
    const initialState = new Map(Object.entries({ a: 10, d: 20 }));
    const query = (words: Stream<string>) =>
      words.groupByKey((word) => word).mapWithState((word, _, state) => `${word}:${state.get()}`, { initialState });
    await job.run('a d', { query });
    expect(await job.state()).toEqual({ a: 10, d: 20 });
  });

  test('gathers rows for lingerMs, unless a batch is full', async () => {
    const job = await rig.newJob();
    const query = await job.start({ kafka: { lingerMs: 3_600_000, maxRowsPerBatch: 3 } });
    await job.send('a');
    await job.caughtUp(query);
    for (const word of 'bcd') await job.send(word);
    await whileRunning(query, 'two batches have run', () => query.seen.progress.length === 2);
    expect(query.seen.progress.map(({ inputRows }) => inputRows)).toEqual([1, 3]);
  });

  test('reads a backlog in order through pauses, and sends more than a broker takes at once', async () => {
    const job = await rig.newJob();
    const padding = ' '.repeat(10_000);
    for (let i = 0; i < 8; i++) await rig.cluster.send(job.topic, Array(80).fill({ value: `"a"${padding}` }));
    const sink = kafkaSink<string>(job.output, { value: (row) => row + padding + padding });
    await job.run('', { sink, kafka: { maxRowsPerBatch: 70 } });
    const rows = await rig.cluster.read(job.output);
    expect(rows.map((row) => row.trim())).toEqual(Array.from({ length: 640 }, (_, i) => `a:${i + 1}`));
  });

  test('reads only committed input, also where aborted transactions overlap', async () => {
    const job = await rig.newJob();
    const [x, y, committed] = await Promise.all([1, 2, 3].map(() => rig.cluster.begin()));
    for (const word of 'xaybyx')
      await ({ x, y }[word] ?? committed).send({ topic: job.topic, messages: [recordOfWord(word)] });
    await y.abort();
    await committed.commit();
    await x.abort();
    await job.run('a');
    expect(await job.rows()).toBe('a:1 b:1 a:2');
  });

  describe('after a failure', () => {
    // The first commit is that of the partition's first record.
    test.each([
      ['output that was sent in part', { send: failing('after', 2), abort: failing('before', 2) }],
      ['a transaction that was not committed', { commit: failing('before', 2, 4) }],
      ['a commit whose answer was lost', { commit: failing('after', 1, 3) }],
    ])('in %s, nothing is lost or doubled', async (_, faults) => {
      const job = await rig.newJob();
      const kafka = { client: faultyClient(rig.cluster.brokers, faults), maxRowsPerBatch: 4 };
      const { seen } = await job.run(WORDS, { kafka });
      expect(seen.retry[0]).toMatchObject({ partition: 0, error: { message: 'injected' } });
      expect(await job.rows()).toBe(modelOf(WORDS).join(' '));
      expect(await job.state()).toMatchObject({ a: 4, b: 3, h: 1 });
    });

    test('of all its connections, for longer than the session, the worker comes back by itself', async () => {
      const job = await rig.newJob(2);
      const network = new BreakableNetwork();
      const client = newKafkaJs(rig.cluster.brokers, 1, network.socketFactory);
      const query = await job.start({ kafka: { client, consumer: { retry: { retries: 1 } } } });
      await job.send(WORDS);
      await job.caughtUp(query);
      network.break();
      await job.send(WORDS);
      await whileRunning(query, 'the group has expelled it', async () => {
        return (await rig.cluster.admin.describeGroups([job.groupId])).groups[0].members.length === 0;
      });
      network.mend();
      await job.caughtUp(query);
      expect((await rig.cluster.read(job.output)).sort()).toEqual(modelOf(`${WORDS} ${WORDS}`).sort());
    });

    test('in one of two stores, the other is rewound', async () => {
      const job = await rig.newJob();
      const fail = inBackend(failing('before', 2));
      const commit = (proceed, { id }) => (id.storeName === 'timers' ? fail(proceed) : proceed());
      const providerClass = interceptingProvider({}, { store: { commit } });
      const { seen } = await job.run('a a a', { query: sessions, providerClass, kafka: { maxRowsPerBatch: 1 } });
      expect([seen.retry.length, await job.rows()]).toEqual([1, 'a:1 a:2 a:3']);
    });

    test('that does not pass, the worker gives up, and the next one loses nothing', async () => {
      const job = await rig.newJob();
      await job.send('a');
      const client = faultyClient(rig.cluster.brokers, { send: failing('after', 1, 2, 3) });
      const query = await job.start({ kafka: { client, retries: 2 } });
      expect(await failureOf(query)).toMatchObject({
        code: 'UNAVAILABLE',
        message: expect.stringMatching(/3 tries: injected/),
      });
      expect(await job.rows()).toBe('');
      await job.run('');
      expect(await job.rows()).toBe('a:1');
    });

    test('another sink gets the same batch again, with the same rows and time, whatever has come since', async () => {
      const job = await rig.newJob();
      const calls: unknown[][] = [];
      let now = 1000;
      const query = (words: Stream<string>) =>
        words
          .groupByKey((word) => word)
          .mapGroupsWithState((word, rows, state) => `${word}×${rows.length}@${state.getCurrentProcessingTimeMs()}`);
      const sink = (partition: number) =>
        foreachBatchSink((rows, batchId) => {
          if (calls.push([partition, batchId, ...rows]) === 1) throw new Error('The table is locked.');
        });
      await job.send('z a a b');
      const kafka = { maxRowsPerBatch: 3 };
      const failure = await job.failure({ query, sink, clock: () => now, kafka });
      expect(failure).toMatchObject({ code: 'SINK_FAILED', cause: { message: 'The table is locked.' } });

      now = 2000;
      const { seen } = await job.run('a', { query, sink, clock: () => now, kafka: { maxRowsPerBatch: 1 } });
      expect(seen.progress.map(({ replayed }) => replayed).lastIndexOf(true)).toBe(0);
      // Confluent's client hands its first record over alone.
      expect(calls[0]).toEqual(isConfluent ? [0, 0, 'z×1@1000'] : [0, 0, 'z×1@1000', 'a×2@1000']);
      expect(calls[1]).toEqual(calls[0]);
      expect(calls.slice(-2).map((call) => call.slice(2))).toEqual([['b×1@2000'], ['a×1@2000']]);
    });

    test('fileSink writes each row once, even for a query with no state', async () => {
      const [job, folder] = [await rig.newJob(), rig.newFolder()];
      // Each batch has two transactions, and the third and sixth come after the sink.
      const client = faultyClient(rig.cluster.brokers, { commit: failing('before', 3, 6) });
      const sink = (partition: number) => fileSink(path.join(folder, `${partition}`));
      const { seen } = await job.run('a b c d e', {
        query: (words) => words,
        sink,
        kafka: { client, maxRowsPerBatch: 2 },
      });
      expect(seen.progress.filter(({ replayed }) => replayed)).toHaveLength(2);
      const files = readdirSync(path.join(folder, '0')).filter((name) => name.startsWith('part-'));
      const text = files.map((name) => readFileSync(path.join(folder, '0', name), 'utf8')).join('');
      expect(text).toBe('"a"\n"b"\n"c"\n"d"\n"e"\n');
    });

    test.each([
      ['one of its functions', { query: (words) => counting(words).map(() => JSON.parse('{')) }, 'FUNCTION_FAILED'],
      ['the encoding of a row', { sink: 'bad' }, 'SINK_FAILED'],
    ])('in %s, the worker stops with nothing committed', async (_, options, code) => {
      const job = await rig.newJob();
      await job.send('a');
      const sink = 'sink' in options && { sink: kafkaSink(job.output, { value: () => 5 as never }) };
      expect(await job.failure({ ...options, ...sink })).toMatchObject({ name: 'QueryError', code });
      await job.run('');
      expect(await job.rows()).toBe('a:1');
    });

    test('in a listener, the worker stops with its error', async () => {
      const job = await rig.newJob();
      const error = new Error('The listener failed.');
      const query = (await job.start()).on('takeover', () => {
        throw error;
      });
      expect(await failureOf(query)).toBe(error);
    });
  });
});
