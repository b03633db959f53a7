import { jsonCodec } from '@statekeep/core';
import { describeState, listState, mapState, queueSource, stream, valueState } from '@statekeep/engine';
import { createProvider, StateStoreError } from '@statekeep/core';
import { interceptingProvider } from './intercepting-provider';
import { captureWarnings, checkpointOf, newFolder, run, start, storedEntries, withCode } from './rig';

async function collect(items) {
  const all = [];
  for await (const item of items) all.push(item);
  return all;
}

const keyed = (batches) => stream(queueSource(batches)).groupByKey(([key]) => key);
const timed = (batches) =>
  stream(queueSource(batches))
    .withWatermark(([, time]) => time, 0)
    .groupByKey(([key]) => key);
const emitted = async (rows, config?) => (await run(rows, config)).output.flat();

const STATE = { total: valueState(), recent: listState(), counts: mapState() };
const summary = async (key, state) => [
  key,
  await state.total?.get(),
  await collect(state.recent.values()),
  await collect(state.counts.entries()),
];
const summarizing = (batches, state = STATE, options = {}) =>
  keyed(batches).transformWithState({
    state,
    async onRows(key, rows, { state, emit }) {
      for (const [, value] of rows) {
        await state.total?.update(((await state.total.get()) ?? 0) + value);
        await state.recent.append(value);
        await state.counts.put(value, ((await state.counts.get(value)) ?? 0) + 1);
      }
      await state.recent.keepLast(2);
      emit(await summary(key, state));
    },
    ...options,
  });

test('each key has its own variables, from batch to batch and through a restart', async () => {
  const config = { checkpointLocation: newFolder() };
  const batches = [
    [
      ['a', 2],
      ['b', 5],
      ['a', 1],
    ],
    [['a', 2]],
  ];
  expect(await emitted(summarizing(batches.slice(0, 1)), config)).toEqual([
    [
      'a',
      3,
      [2, 1],
      [
        [1, 1],
        [2, 1],
      ],
    ],
    ['b', 5, [5], [[5, 1]]],
  ]);
  expect(await emitted(summarizing(batches), config)).toEqual([
    [
      'a',
      5,
      [1, 2],
      [
        [1, 1],
        [2, 2],
      ],
    ],
  ]);
  expect(describeState(summarizing([]))).toMatchObject([
    { kind: 'transformWithState', storeNames: ['default', 'var-total', 'var-recent', 'var-counts'] },
  ]);
});

test('keys run side by side, and their output is in the order of their first rows whatever the timing', async () => {
  const waiting = [];
  const rows = keyed([[['c'], ['a'], ['b'], ['c']]]).transformWithState({
    async onRows(key, group, { emit }) {
      emit([key, 'began']);
      await new Promise((resolve) => waiting.push(resolve) === 3 && waiting.reverse().forEach((go) => go()));
      emit([key, group.length]);
    },
  });
  expect(await emitted(rows)).toEqual([
    ['c', 'began'],
    ['c', 2],
    ['a', 'began'],
    ['a', 1],
    ['b', 'began'],
    ['b', 1],
  ]);
});

test('a row is emitted as it is at the time, and operations that are not awaited still count', async () => {
  const rows = keyed([[['a'], ['a']], [['a']]]).transformWithState({
    state: { seen: listState() },
    async onRows(_key, group, { state, emit }) {
      const row = { n: await state.seen.size() };
      for (const one of group) {
        void state.seen.append(one);
        emit((row.n++, row));
      }
    },
  });
  expect(await emitted(rows)).toEqual([{ n: 1 }, { n: 2 }, { n: 3 }]);
});

test('initial state fills the variables before the first batch, and may set timers', async () => {
  const options = {
    timeMode: 'processingTime',
    initialState: [
      ['a', { total: 10, recent: [7, 8], counts: new Map([[1, 4]]) }],
      ['idle', { recent: [9] }],
    ],
    onInitialState: (key, { timers, now }) => key === 'idle' && timers.register(now),
    onTimer: async (key, _time, { state, emit }) => emit(await summary(key, state)),
  };
  expect(await emitted(summarizing([[['a', 1]], []], STATE, options))).toEqual([
    ['a', 11, [8, 1], [[1, 5]]],
    ['idle', undefined, [9], []],
  ]);
});

describe('timers', () => {
  const withTimers = (batches, onTimer = () => {}) =>
    timed(batches).transformWithState({
      timeMode: 'eventTime',
      async onRows(key, rows, { timers, emit }) {
        await Promise.all(
          rows.flatMap(([, , set = [], deleted = []]) => [
            ...set.map((t) => timers.register(t)),
            ...deleted.map((t) => timers.delete(t)),
          ]),
        );
        if (key === 'a') emit(await timers.list());
      },
      async onTimer(key, time, context) {
        context.emit([key, time, context.watermark]);
        await onTimer(time, context);
      },
    });

  test('fire once each, in order of time, when the watermark has reached them', async () => {
    const config = { checkpointLocation: newFolder() };
    const batches = [
      [
        ['a', 1, [30, 10, 10, 50, 20]],
        ['b', 1, [15, 30]],
      ],
      [['a', 30, [new Date(40)], [20, 99]]],
      [['c', 60]],
    ];
    const { output } = await run(withTimers(batches), config);
    expect(output).toEqual([
      [[10, 20, 30, 50]],
      [[10, 30, 40, 50]],
      [
        ['a', 10, 30],
        ['b', 15, 30],
        ['a', 30, 30],
        ['b', 30, 30],
      ],
      [
        ['a', 40, 60],
        ['a', 50, 60],
      ],
    ]);
    expect(await storedEntries(config)).toEqual([]);
  });

  test('may be registered and deleted by a timer, and those that are due then fire in their turn', async () => {
    const onTimer = (time, { timers }) => time === 10 && Promise.all([timers.register(25), timers.delete(20)]);
    expect(
      (
        await emitted(
          withTimers(
            [
              [
                ['b', 1, [10, 20, 30]],
                ['c', 40],
              ],
            ],
            onTimer,
          ),
        )
      ).map(([, time]) => time),
    ).toEqual([10, 25, 30]);
  });

  test('may be many for one key', async () => {
    const times = Array.from({ length: 3000 }, (_, i) => 2 + ((i * 7) % 3000));
    const fired = await emitted(withTimers([[['b', 1, times]], [['c', 1500]], [['c', 5000]]]));
    expect(fired.map(([, time]) => time)).toEqual(times.toSorted((a, b) => a - b));
  });

  test('in event time drop late rows', async () => {
    captureWarnings();
    const { output, progress } = await run(withTimers([[['c', 10]], [], [['a', 10, [11]]]]));
    expect([output.flat(), progress[2].lateRows]).toEqual([[], 1]);
  });

  test('in processing time fire by the clock, also with no input, and items expire by it', async () => {
    let now = 1000;
    const rows = keyed([[['a']]]).transformWithState({
      state: { brief: listState({ expirySecs: 1 }), kept: listState() },
      timeMode: 'processingTime',
      async onRows(_key, group, { state, timers, now }) {
        await Promise.all([
          state.brief.append(...group),
          state.kept.append(...group),
          timers.register(now + 999),
          timers.register(now + 1000),
        ]);
      },
      onTimer: async (_key, time, { state, emit }) => emit([time, await state.brief.size(), await state.kept.size()]),
    });
    const { query, output } = await start(rows, { clock: () => now });
    for (now of [1000, 1998, 1999, 2000]) await query.processAllAvailable();
    expect(output.flat()).toEqual([
      [1999, 1, 1],
      [2000, 0, 1],
    ]);
  });

  test('on large state fire over several batches', async () => {
    const keys = Array.from({ length: 300 }, (_, key) => [key, 1]);
    const rows = timed([keys, [['end', 10]]]).transformWithState({
      state: { large: valueState() },
      timeMode: 'eventTime',
      onRows: (key, _rows, { state, timers }) =>
        key !== 'end' && Promise.all([state.large.update('x'.repeat(140_000)), timers.register(5)]),
      onTimer: async (key, _time, { state, emit }) => (await state.large.get(), emit(key)),
    });
    const { output } = await run(rows);
    expect([output.flat(), output.slice(2).map(({ length }) => length)]).toEqual([
      keys.map(([key]) => key),
      [128, 128, 44],
    ]);
  });
});

describe('between runs', () => {
  test('timers keep their clock, also over a run with none', async () => {
    const config = { checkpointLocation: newFolder() };
    const ticking = (timeMode) => timed([[['a', 1]]]).transformWithState({ timeMode, onRows() {} });
    for (const timeMode of ['eventTime', undefined]) await run(ticking(timeMode), config);
    await expect(run(ticking('processingTime'), config)).rejects.toEqual(withCode('INVALID_CONFIG', 'timeMode'));
  });

  const { total, ...others } = STATE;
  const batches = Array.from({ length: 25 }, () => [['a', 1]]);

  test('a variable may be added, and starts empty', async () => {
    const config = { checkpointLocation: newFolder() };
    await run(summarizing(batches.slice(0, 2), others), config);
    expect(await emitted(summarizing(batches.slice(0, 3), { total, ...others }), config)).toEqual([
      ['a', 1, [1, 1], [[1, 3]]],
    ]);
  });

  test('a variable may be removed, with a warning, and its store goes once no retained batch has it', async () => {
    const warnings = captureWarnings();
    const config = { checkpointLocation: newFolder(), minBatchesToRetain: 12 };
    async function hasTotals() {
      await using provider = await createProvider(config);
      return (await provider.listStores()).some(({ storeName }) => storeName === 'var-total');
    }
    await run(summarizing(batches.slice(0, 2)), config);
    expect((await emitted(summarizing(batches.slice(0, 11), others), config)).at(-1)).toEqual([
      'a',
      undefined,
      [1, 1],
      [[1, 11]],
    ]);
    expect(await hasTotals()).toBe(true);
    await run(summarizing(batches, others), config);
    expect([await hasTotals(), (await checkpointOf(config)).query.retired]).toEqual([false, undefined]);
    expect(warnings).toEqual([expect.stringMatching(/no longer has the variable 'total'.*--batch 1/)]);
  });

  test('a variable that is put back before any batch has run is whole, and after one starts empty', async () => {
    captureWarnings();
    const config = { checkpointLocation: newFolder() };
    const totalAfter = async (count, state) =>
      (await emitted(summarizing(batches.slice(0, count), state), config)).at(-1)?.[1];
    const totals = [];
    for (const [count, state] of [
      [2, STATE],
      [2, others],
      [3, STATE],
      [4, others],
      [5, STATE],
    ])
      totals.push(await totalAfter(count, state));
    expect(totals).toEqual([2, undefined, 3, undefined, 1]);
  });

  test.each([
    ['was a value and is now a list', listState()],
    ["was a value and is now a value with the codec 'json'", valueState({ codec: jsonCodec })],
  ])('a variable that %s is refused', async (message, changed) => {
    const config = { checkpointLocation: newFolder() };
    captureWarnings();
    await run(summarizing(batches.slice(0, 1)), config);
    await run(summarizing(batches.slice(0, 1), others), config);
    await expect(run(summarizing(batches, { ...STATE, total: changed }), config)).rejects.toEqual(
      withCode('INVALID_CONFIG', message),
    );
  });
});

describe('bad input', () => {
  const calling = (onRows, options = {}) =>
    keyed([[['a']], [['b']]]).transformWithState({ state: STATE, onRows, ...options });
  const ticking = { timeMode: 'processingTime', onTimer: (_key, time, { timers }) => timers.register(time) };

  test.each([
    ['needs a function as onRows', () => calling(undefined)],
    ['cannot be a generator', () => calling(function* () {})],
    ['must be a valueState(), listState() or mapState()', () => calling(Number, { state: { total: valueState } })],
    ['needs a watermark', () => calling(Number, { timeMode: 'eventTime' })],
    ['timeMode must be one of', () => calling(Number, { timeMode: 'wallClock' })],
    ['totals', () => calling(Number, { initialState: [['a', { totals: 1 }]] })],
  ])('is refused when the query is built: %s', (message, build) =>
    expect(build).toThrow(withCode('INVALID_ARGUMENT', message)),
  );

  test.each([
    ['option timeMode', (_k, _r, { timers }) => timers.register(1)],
    ['no onTimer', (_k, _r, { timers }) => timers.register(1), { timeMode: 'processingTime' }],
    ['A time must be', (_k, _r, { timers }) => timers.register(NaN), ticking],
    ['might fire for ever', (_k, _r, { timers }) => timers.register(1), ticking],
    ['emit was given a promise', (_k, _r, { emit, state }) => emit({ sizes: [state.recent.size()] })],
    ['an async iterable', (_k, _r, { emit, state }) => emit({ recent: state.recent.values() })],
    ['emit was given a promise', (_k, _r, { emit, state }) => emit(state.total.get())],
    ['was given a promise', (_k, _r, { state }) => state.total.update(state.recent.size())],
    ['was given a promise', (_k, _r, { state }) => void state.recent.append(state.recent.size())],
    ['cannot be a key', (_k, _r, { state }) => state.counts.get({}).catch(() => {})],
  ])('fails the batch, and names the key: %s', async (message, onRows, options = {}) => {
    await expect(run(calling(onRows, options))).rejects.toMatchObject({
      code: 'FUNCTION_FAILED',
      key: 'a',
      message: expect.stringContaining(message),
    });
  });

  test.each([
    ['The variable total', ({ state }) => state.total.get()],
    ['The variable recent', ({ state }) => collect(state.recent.values())],
    ['The variable counts', ({ state }) => state.counts.put(1, 1)],
    ['timers', ({ timers }) => timers.list()],
    ['emit', ({ emit }) => emit(1)],
  ])('%s cannot be used after its call', async (what, use) => {
    let first;
    const rows = calling(
      (_key, _rows, context) => (first === undefined ? void (first = context) : use(first)),
      ticking,
    );
    await expect(run(rows)).rejects.toEqual(withCode('FUNCTION_FAILED', `${what} was used after its call had ended`));
  });

  test('work that a call has left running fails its batch', async () => {
    const rows = keyed([[['a'], ['b']]]).transformWithState({
      state: STATE,
      async onRows(key, _rows, { state }) {
        if (key === 'a') void new Promise(setImmediate).then(() => state.total.update(1)).catch(() => {});
        else await new Promise(setImmediate);
      },
    });
    await expect(run(rows)).rejects.toEqual(withCode('FUNCTION_FAILED', "key 'a': The variable total was used after"));
  });

  test("a backend's failure is not blamed on the function, even if that catches it", async () => {
    const get = () => Promise.reject(new StateStoreError('UNAVAILABLE', 'It is away.'));
    const rows = calling((_key, _rows, { state }) => state.total.get().catch(() => 0));
    await expect(run(rows, { providerClass: interceptingProvider({}, { store: { get } }) })).rejects.toEqual(
      withCode('UNAVAILABLE'),
    );
  });
});
