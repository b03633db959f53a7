import { msgpackCodec, orderedKeyCodec, stateTimeout, type Key } from '@statekeep/core';
import { queueSource, stream, type GroupState, type State } from '@statekeep/engine';
import fc from 'fast-check';
import { partitionOf } from '../src/runtime/partitioner';
import { newFolder, run, start, storedEntries, storedState, withCode, wordCounts } from './rig';

const words = (batches: string[][]) => stream(queueSource(batches)).groupByKey((word) => word);
const increment = (state: State<number>) => (state.update((state.getOption() ?? 0) + 1), state.get());

describe('keys', () => {
  const { key } = fc.letrec<{ key: Key }>((tie) => ({
    key: fc.oneof(
      fc.constantFrom(null, true, 0, -0, 1, 1n, '1', '', '1,', '1"a', 'a', ']', '\0', '\ud800', new Date(1)),
      fc.constantFrom(Uint8Array.of(49), Buffer.from('1'), structuredClone(new Date(1))),
      fc.array(tie('key'), { maxLength: 2 }),
    ),
  }));

  test('are equal exactly when a store takes them to be, and rows keep their order', () =>
    fc.assert(
      fc.asyncProperty(fc.array(key, { minLength: 150, maxLength: 150 }), async (keys) => {
        const counted = stream(queueSource([keys.slice(0, 100), keys.slice(100)]))
          .groupByKey((row) => row)
          .mapWithState<number, number>((_key, _row, state) => increment(state));
        const bytes = keys.map((one) => Buffer.from(orderedKeyCodec.encode(one)).toString('hex'));
        const expected = bytes.map((one, i) => bytes.slice(0, i + 1).filter((other) => other === one).length);
        expect((await run(counted)).output.flat()).toEqual(expected);
      }),
      { seed: 1, numRuns: 20 },
    ));

  test('go to partitions that never change', () => {
    const keys = ['', 'a', 'LAX', 'é😀', 0, -1.5, 1n, null, true, new Date(0), Uint8Array.of(0, 255), ['LAX', 7]];
    expect(keys.map((one) => partitionOf(one, 10_000))).toEqual([
      7206, 9281, 7001, 9730, 168, 765, 134, 5476, 2993, 8268, 3672, 8472,
    ]);
  });

  test('spread evenly, and are stored where they belong', async () => {
    const config = { checkpointLocation: newFolder() };
    await run(wordCounts([Array.from({ length: 2000 }, (_, i) => `key-${i * 4}`)]), { ...config, partitions: 4 });
    const entries = await storedEntries(config);
    expect(entries.filter(({ key, partition }) => partitionOf(key, 4) !== partition)).toEqual([]);
    for (const partition of [0, 1, 2, 3])
      expect(entries.filter((entry) => entry.partition === partition).length).toBeGreaterThan(430);
  });
});

describe('state', () => {
  test('in a class comes back through its codec, after a restart too', async () => {
    class Tally {
      constructor(public n = 0) {}
      next() {
        return new Tally(this.n + 1);
      }
    }
    const codec = {
      name: 'tally',
      encode: (tally: Tally) => msgpackCodec.encode(tally.n),
      decode: (bytes: Uint8Array) => new Tally(msgpackCodec.decode(bytes) as number),
    };
    const config = { checkpointLocation: newFolder() };
    const query = (batches: string[][]) =>
      words(batches).updateStateByKey<Tally>((_, tally = new Tally()) => tally.next(), { codec });
    await run(query([['a'], []]), config);
    expect((await run(query([['a'], [], ['a']]), config)).output[2]).toStrictEqual([['a', new Tally(3)]]);
  });

  test('in a class with methods and no codec is warned of, once', async () => {
    class Tally {
      n = 1;
      add() {
        this.n++;
      }
    }
    const warnings = jest.spyOn(process, 'emitWarning').mockImplementation();
    for (const state of [{ n: 1 }, [1], new Map(), new Date(), new Tally()])
      await run(words([['a', 'b'], ['c']]).updateStateByKey(() => state));
    expect(warnings.mock.calls.map(([text]) => text)).toEqual([expect.stringMatching(/is a Tally.*codec/)]);
  });

  test('that is given as initial is read once and never changed', async () => {
    const initial = { n: 1 };
    const query = words([['a']]).updateStateByKey<{ n: number }>((_, state) => (state!.n++, state), {
      initialState: new Map([['a', initial]]).entries(),
    });
    for (let i = 0; i < 2; i++) expect((await run(query)).output).toEqual([[['a', { n: 2 }]]]);
    expect(initial).toEqual({ n: 1 });
  });

  test('that an idle key changes in place is stored, and one that does not change is not written', async () => {
    const config = { checkpointLocation: newFolder() };
    const query = words([['ages', 'stays'], []]).updateStateByKey<{ age: number }>((_, state = { age: 0 }, key) => {
      if (key === 'ages') state.age++;
      return state;
    });
    const { progress } = await run(query, config);
    expect(Object.fromEntries(await storedState(config))).toEqual({ ages: { age: 2 }, stays: { age: 0 } });
    expect(progress.map(({ operators }) => operators[0].updatedKeys)).toEqual([2, 1]);
  });

  test('cannot be used after its call', async () => {
    let kept!: State<number>;
    await run(words([['a']]).mapWithState<number, void>((_key, _row, state) => void (kept = state)));
    expect(() => kept.update(1)).toThrow('after its call had returned');
  });
});

describe('time', () => {
  let now: number;
  beforeEach(() => (now = 1000));
  const clock = () => now;

  test('a timeout fires with no input, once its time is strictly below the batch time', async () => {
    const timingOut = words([['a']]).mapWithState<number, unknown>(
      (key, row, state) => [key, row, state.isTimingOut() ? state.get() : increment(state), state.isTimingOut()],
      { timeout: '1 second' },
    );
    const { query, output } = await start(timingOut, { clock });
    for (const time of [1000, 2000]) {
      now = time;
      await query.processAllAvailable();
    }
    expect(output).toEqual([[['a', 'a', 1, false]]]);
    // This time the trigger has to notice by itself.
    now = 2001;
    await new Promise((resolve) => query.on('progress', resolve));
    expect(output[1]).toEqual([['a', undefined, 1, true]]);
    expect(query.lastProgress).toMatchObject({ numKeys: 0, operators: [{ timedOutKeys: 1, removedKeys: 1 }] });
  });

  test('a timeout outlasts expiry if it was set with no state, and otherwise goes with the state', async () => {
    const call = (key: string, _: string[], state: GroupState<number>) => {
      if (state.hasTimedOut) return key;
      if (key === 'stateful') state.update(1);
      return state.setTimeoutDuration('1 hour');
    };
    const config = { checkpointLocation: newFolder(), clock, ...stateTimeout({ expirySecs: 1 }) };
    const timers = words([['stateful', 'stateless']]).mapGroupsWithState(call, { timeout: 'processingTime' });
    for (now of [1000, 10_000]) expect((await run(timers, config)).output.flat()).toEqual([]);
    now = 4_000_000;
    expect((await run(timers, config)).output.flat()).toEqual(['stateless']);
    expect(await storedState(config, 'timers')).toEqual(new Map());
  });

  test('a timeout that is added to a query applies to the state that it already has', async () => {
    const config = { checkpointLocation: newFolder(), clock };
    const query = (options: object) =>
      words([['a']]).mapWithState<number, unknown>(
        (key, _, state) => (state.isTimingOut() ? key : state.update(1)),
        options,
      );
    await run(query({}), config);
    for (now of [5000, 5010]) expect((await run(query({ timeout: 10 }), config)).output).toEqual([]);
    now = 5011;
    expect((await run(query({ timeout: 10 }), config)).output[1]).toEqual(['a']);
  });

  test('availableNow ends although each timeout sets another', async () => {
    const ticking = words([['a']]).mapGroupsWithState((_key, _rows, state) => state.setTimeoutDuration(1), {
      timeout: 'processingTime',
    });
    expect((await run(ticking, { clock: () => (now += 10) })).progress).toHaveLength(2);
  });

  test('batch times never go back', async () => {
    const { progress } = await run(wordCounts([['a'], ['a']]), { clock: () => now-- });
    expect(progress[1].time).toBe(progress[0].time);
  });

  test('two idle queries in one process each let go of their state at their own expiry', async () => {
    const shared = { clock, 'stateExpirySecs.short': 1, ...stateTimeout({ queryName: 'long', expirySecs: 60 }) };
    const both = await Promise.all(
      ['short', 'long'].map((queryName) => start(wordCounts([['a']]), { ...shared, queryName })),
    );
    const keysAt = async (time: number) => {
      now = time;
      for (const { query } of both) await query.processAllAvailable();
      return both.map(({ query }) => query.lastProgress!.numKeys);
    };
    expect([await keysAt(1000), await keysAt(1999), await keysAt(3000), await keysAt(100_000)]).toEqual([
      [1, 1],
      [1, 1],
      [0, 1],
      [0, 0],
    ]);
    expect(both[0].progress.map(({ expiredKeys }) => expiredKeys)).toEqual([0, 1]);
  });

  test('under lazy expiry, changing an idle key does not keep it alive', async () => {
    const batches = [['a']];
    const ageing = words(batches).updateStateByKey<number>((_, age = 0) => age + 1);
    const { query, output } = await start(ageing, { clock, stateExpirySecs: 1 });
    await query.processAllAvailable();
    for (now of [1999, 2000, 3000]) {
      batches.push([]);
      await query.processAllAvailable();
    }
    expect(output).toEqual([[['a', 1]], [['a', 2]], [], []]);
    expect(query.lastProgress!.numKeys).toBe(0);
  });
});

describe('misuse of a state fails the batch', () => {
  const timed = stream(queueSource([[5], [100]])).withWatermark((time) => time, 0);
  const grouped = (call: (state: GroupState<unknown>) => void, options = {}) =>
    timed.groupByKey(() => 'k').mapGroupsWithState((_key, _rows, state) => call(state), options);

  test.each([
    ['has no state', grouped((state) => state.get())],
    ['Call remove() instead', grouped((state) => state.update(undefined))],
    ['cannot be stored', grouped((state) => state.update({ method() {} }))],
    ["{ timeout: 'processingTime' }", grouped((state) => state.setTimeoutDuration(1), { timeout: 'eventTime' })],
    ["{ timeout: 'eventTime' }", grouped((state) => state.setTimeoutTimestamp(1))],
    ['must set a later one', grouped((state) => state.setTimeoutTimestamp(6), { timeout: 'eventTime' })],
  ])('%s', async (message, query) => {
    const failure = await run(query).catch((error) => error);
    expect(failure).toEqual(withCode('FUNCTION_FAILED', message));
    expect(failure.key).toBe('k');
  });

  test('updating one that is timing out', async () => {
    let now = 0;
    const query = words([['a']]).mapWithState((_key, _row, state) => state.update(1), { timeout: 1 });
    await expect(run(query, { clock: () => (now += 10) })).rejects.toEqual(withCode('FUNCTION_FAILED', 'timing out'));
  });
});
