import { PassThrough } from 'node:stream';
import { StateStoreError } from '@statekeep/core';
import { count, foreachBatchSink, QueryError, queueSource, stream } from '@statekeep/engine';
import { interceptingProvider } from './intercepting-provider';
import { checkpointOf, gate, newFolder, run, start, storedState, withCode, wordCounts } from './rig';

const WORDS = [['a', 'b'], ['a', 'bad', 'b'], ['a']];
const words = stream(queueSource(WORDS));
const boom = new Error('boom');
const unlessBad = (word: string) => {
  if (word === 'bad') throw boom;
  return word;
};

describe('a function or a sink that throws', () => {
  const sink = foreachBatchSink((rows: { key: string }[]) => rows.map(({ key }) => unlessBad(key)));
  const counted = (rows = words, keyOf = String, field = String) =>
    rows.groupByKey(keyOf).aggregate({ n: count(field) });

  test.each([
    ['map, at row 2 of its input', counted(words.map(unlessBad)), undefined],
    ['operator 0 (aggregate), at row 2 of its input', counted(words, unlessBad), undefined],
    ["operator 0 (aggregate) for the key 'bad'", counted(words, String, unlessBad), 'bad'],
    ['its sink', counted(), undefined],
  ])('in %s is named, and leaves the last batch intact', async (where, rows, key) => {
    const config = { checkpointLocation: newFolder() };
    const failure = await run(rows, { ...config, sink }).catch((error) => error);
    expect(failure).toBeInstanceOf(QueryError);
    const message = expect.stringContaining(`Batch 1 failed in ${where}: boom.`);
    expect(failure).toMatchObject({ message, batchId: 1, key, cause: boom });
    expect(Object.fromEntries(await storedState(config))).toEqual({ a: { n: 1 }, b: { n: 1 } });

    const { progress } = await run(wordCounts(WORDS), config);
    expect(progress.map(({ batchId, replayed }) => `${batchId} ${replayed}`)).toEqual(['1 true', '2 false']);
    expect(Object.fromEntries(await storedState(config))).toEqual({ a: { n: 3 }, b: { n: 2 }, bad: { n: 1 } });
  });

  test.each([
    ['returned a promise', words.filter(() => Promise.resolve(false))],
    ['returned a promise', words.groupByKey(String).mapWithState(() => Promise.resolve(1))],
    ['returned a promise', words.groupByKey(String).mapGroupsWithState(() => Promise.resolve(1))],
    ['not in milliseconds', words.withWatermark(() => 1_706_725_800_000_000, 0)],
    ['for several fields an array', words.groupByKey((word) => ({ word }) as never).aggregate({ n: count() })],
    ['undefined cannot be a key. Check the name', words.groupByKey(() => undefined as never).updateStateByKey(() => 1)],
    ['cannot be a key', words.dropDuplicates(() => [NaN])],
    ['must return an array or another iterable', words.flatMap((word) => word)],
    ["'a' is not a time", words.withWatermark(String, 0)],
    ['A time must be a valid Date', words.withWatermark((word) => new Date(word), 0)],
  ])('includes one that returns nonsense: %s', (message, rows) =>
    expect(run(rows)).rejects.toEqual(withCode('FUNCTION_FAILED', message)),
  );

  test('is a warning if nobody waits for the query', async () => {
    const warned = new Promise((resolve) => jest.spyOn(process, 'emitWarning').mockImplementation(resolve));
    const { query } = await start(words.map(unlessBad), { queryName: 'lonely' });
    expect(await warned).toMatch(/^The query 'lonely' failed: Batch 1/);
    expect(query.isActive).toBe(false);
  });

  test('is a warning too if the wait for available input is over', async () => {
    const warned = new Promise((resolve) => jest.spyOn(process, 'emitWarning').mockImplementation(resolve));
    const batches = [['a']];
    const { query } = await start(stream(queueSource(batches)).map(unlessBad));
    await query.processAllAvailable();
    batches.push(['bad']);
    expect(await warned).toContain('failed: Batch 1');
  });
});

describe('a commit whose outcome is unknown', () => {
  /** The rows are changed in place, which a second attempt must not see. */
  async function runLosingAnswers(landed: boolean, times: number) {
    let attempts = 0;
    const source = queueSource([0, 1].map(() => [{ n: 1 }]));
    const copying = {
      ...source,
      async open(from) {
        const reader = await source.open(from);
        return {
          next: async () => structuredClone(await reader.next()),
          replay: async (offset) => structuredClone(await reader.replay!(offset)),
        };
      },
    };
    const providerClass = interceptingProvider(
      {},
      {
        store: {
          async commit(proceed, { args }) {
            if (++attempts === 1 || attempts > times + 1) return proceed();
            // A commit that is refused closes its store, as a lost one does.
            if (!landed) args[0] = { onExpire: 'not a function' };
            await proceed().catch(() => undefined);
            throw new StateStoreError('COMMIT_UNKNOWN', 'The answer was lost.');
          },
        },
      },
    );
    const rows = stream(copying)
      .groupByKey(() => 'k')
      .updateStateByKey<number>(([row], total = 0) => total + row.n++);
    const { output } = await run(rows, { providerClass, partitions: 1, checkpointLocation: newFolder() });
    return { total: output[1][0][1], attempts };
  }

  test('counts if it landed', async () => expect(await runLosingAnswers(true, 1)).toEqual({ total: 2, attempts: 2 }));

  test('is made again if it did not', async () =>
    expect(await runLosingAnswers(false, 2)).toEqual({ total: 2, attempts: 4 }));

  test('in a batch with no rows leaves an async iterable open', async () => {
    let [now, commits] = [0, 0];
    const commit = async (proceed, { args }) => {
      if (now === 0 || ++commits > 1) return proceed();
      args[0] = { onExpire: 'not a function' };
      await proceed().catch(() => undefined);
      throw new StateStoreError('COMMIT_UNKNOWN', 'The answer was lost.');
    };
    const rows = new PassThrough({ objectMode: true });
    const { query, output } = await start(stream(rows).dropDuplicates(String), {
      ...{ providerClass: interceptingProvider({}, { store: { commit } }), checkpointLocation: newFolder() },
      ...{ partitions: 1, clock: () => now, stateExpirySecs: 1 },
    });
    await new Promise((resolve) => query.on('progress', resolve) && rows.write('a'));
    now = 10_000;
    await query.processAllAvailable();
    expect(rows.destroyed).toBe(false);
    await new Promise((resolve) => query.on('progress', resolve) && rows.write('b'));
    expect({ output, commits }).toEqual({ output: [['a'], [], ['b']], commits: 3 });
  });

  test('fails the query in the end', () =>
    expect(runLosingAnswers(false, 9)).rejects.toEqual(withCode('COMMIT_UNKNOWN')));
});

describe('a second query on one checkpoint', () => {
  const FENCED = withCode('FENCED', 'Another process has taken over');
  const FINAL = { a: { n: 3 }, b: { n: 2 }, bad: { n: 1 } };

  test('fences an idle first', async () => {
    const config = { checkpointLocation: newFolder() };
    const first = await start(wordCounts(WORDS.slice(0, 1)), config);
    await first.query.processAllAvailable();
    await run(wordCounts(WORDS), config);
    await expect(first.query.awaitTermination()).rejects.toEqual(FENCED);
  });

  test.each([
    ['its sink', 0],
    ['its state commit', 0],
    ['its sink, until its place in the log is pruned', 35],
  ])('fences a first that is stalled in %s', async (where, more) => {
    const config = { checkpointLocation: newFolder(), minBatchesToRetain: 2 };
    const stall = gate();
    const commit = async (proceed: () => unknown) => (await stall.pass(), proceed());
    const stalling = where.includes('sink')
      ? { sink: foreachBatchSink(stall.pass) }
      : { providerClass: interceptingProvider({}, { store: { commit } }) };
    const first = await start(wordCounts(WORDS), { ...config, ...stalling });
    await stall.reached;
    const batches = [...WORDS, ...Array(more).fill([])];
    await run(wordCounts(batches), config);

    stall.open();
    await expect(first.query.awaitTermination()).rejects.toEqual(FENCED);
    expect(first.progress).toEqual([]);
    expect((await run(wordCounts([...batches, []]), config)).progress).toMatchObject([{ batchId: batches.length }]);
    expect(Object.fromEntries(await storedState(config))).toEqual(FINAL);
  });

  test('survives a first that stalled while starting, and only then takes the stores', async () => {
    const config = { checkpointLocation: newFolder() };
    const stall = gate();
    const getStore = async (proceed: () => unknown) => (await stall.pass(), proceed());
    const providerClass = interceptingProvider({}, { provider: { getStore } });
    const first = start(wordCounts(WORDS), { ...config, providerClass });
    await stall.reached;
    const batches = WORDS.slice(0, 2);
    const { query } = await start(wordCounts(batches), config);
    await query.processAllAvailable();

    stall.open();
    await expect(first).rejects.toEqual(FENCED);
    batches.push(WORDS[2]);
    await query.processAllAvailable();
    expect(Object.fromEntries(await storedState(config))).toEqual(FINAL);
  });

  test('survives such a first while it is starting itself', async () => {
    const config = { checkpointLocation: newFolder(), partitions: 1 };
    const stalledAt = (call: number, stall: ReturnType<typeof gate>, calls = 0) => {
      const getStore = async (proceed: () => unknown) => (++calls === call && (await stall.pass()), proceed());
      return run(wordCounts(WORDS), { ...config, providerClass: interceptingProvider({}, { provider: { getStore } }) });
    };
    const [early, late] = [gate(), gate()];
    const first = stalledAt(1, early);
    await early.reached;
    const second = stalledAt(2, late);
    await late.reached;
    early.open();
    await expect(first).rejects.toEqual(FENCED);
    late.open();
    expect((await second).output[2]).toEqual([{ key: 'a', n: 3 }]);
  });

  test('leaves one owner when several start at once on a new checkpoint', async () => {
    const config = { checkpointLocation: newFolder() };
    const outcomes = await Promise.allSettled([0, 1, 2].map(() => run(wordCounts(WORDS), config)));
    for (const outcome of outcomes) if (outcome.status === 'rejected') expect(outcome.reason).toEqual(FENCED);
    expect((await checkpointOf(config)).batch!.batchId).toBe(2);
    expect(Object.fromEntries(await storedState(config))).toEqual(FINAL);
  });

  test('fences nobody if it is refused', async () => {
    const config = { checkpointLocation: newFolder() };
    const batches = WORDS.slice(0, 1);
    const { query, output } = await start(wordCounts(batches), config);
    await query.processAllAvailable();
    await expect(run(wordCounts(WORDS), { ...config, partitions: 5 })).rejects.toEqual(withCode('INVALID_CONFIG'));
    batches.push(['a']);
    await query.processAllAvailable();
    expect(output[1]).toEqual([{ key: 'a', n: 2 }]);
  });
});
