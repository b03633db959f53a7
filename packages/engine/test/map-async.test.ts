import { foreachBatchSink, queueSource, stream, sum } from '@statekeep/engine';
import { gate, newFolder, run, start, storedState, withCode } from './rig';

const numbers = (count) => stream(queueSource([Array.from({ length: count }, (_, i) => i)]));
const totals = (rows) => rows.groupByKey(() => 'total').aggregate({ total: sum(Number) });

afterEach(() => jest.useRealTimers());

test('keeps the order and the event times, with no more calls at once than it is allowed', async () => {
  let [running, most] = [0, 0];
  const doubled = numbers(20)
    .withWatermark(Number, 0)
    .mapAsync(
      async (n) => {
        most = Math.max(most, ++running);
        for (let turns = (n * 7) % 5; turns > 0; turns--) await new Promise(setImmediate);
        running--;
        return 2 * n;
      },
      { concurrency: 4 },
    );
  expect((await run(doubled)).output.flat()).toEqual(Array.from({ length: 20 }, (_, i) => 2 * i));
  expect(most).toBe(4);
  const windows = doubled
    .groupByKey(() => 1)
    .window({ size: 10 })
    .aggregate({ total: sum(Number) });
  expect((await run(windows)).output.flat().map(({ total }) => total)).toEqual([90, 290]);
});

test('tries a call again after a failure or a timeout, which aborts its signal', async () => {
  jest.useFakeTimers({ doNotFake: ['setImmediate', 'nextTick', 'performance'] });
  const [signals, first] = [[], gate()];
  const rows = numbers(1).mapAsync(
    (_, { signal }) => {
      const attempt = signals.push(signal);
      if (attempt === 2) throw new Error('refused');
      return attempt === 1 ? first.pass() : Promise.resolve('done');
    },
    { timeoutMs: 1000, retries: 2 },
  );
  const { query, output } = await start(rows, { trigger: 'availableNow' });
  await first.reached;
  await jest.advanceTimersByTimeAsync(1000 + 50 + 99);
  expect(signals.map(({ aborted }) => aborted)).toEqual([true, false]);
  await jest.advanceTimersByTimeAsync(1);
  await query.awaitTermination();
  expect(output).toEqual([['done']]);
});

test('a call that fails for good names its row, and no later one is started', async () => {
  const apply = jest.fn(async (n) => (n === 2 ? Promise.reject(new Error('no such user')) : n));
  const failed = run(numbers(100).mapAsync(apply, { concurrency: 1 }));
  await expect(failed).rejects.toEqual(withCode('FUNCTION_FAILED', 'mapAsync, at row 3 of its input: no such user'));
  expect(apply).toHaveBeenCalledTimes(3);
  await expect(run(numbers(1).mapAsync(() => new Promise(() => {}), { timeoutMs: 1 }))).rejects.toEqual(
    withCode('FUNCTION_FAILED', 'timed out'),
  );
});

describe('whose results differ from call to call', () => {
  const changing = () => {
    let calls = 0;
    return async () => ++calls * 100;
  };

  test.each([
    ['a source that replays', () => numbers(2)],
    [
      'one that cannot',
      () =>
        stream(
          (async function* (rows) {
            yield* rows.splice(0);
          })(left),
        ),
    ],
  ])('leave the state as an idempotent sink has it, with %s', async (_, source) => {
    left = [0, 1];
    const [config, apply, kept] = [{ checkpointLocation: newFolder() }, changing(), new Map()];
    let failures = 2;
    const sink = foreachBatchSink((rows, batchId) => {
      if (!kept.has(batchId)) kept.set(batchId, rows);
      if (failures-- > 0) throw new Error('after the write');
    });
    const attempt = () => run(totals(source().mapAsync(apply)), { ...config, sink });
    for (let i = 0; i < 2; i++) await expect(attempt()).rejects.toEqual(withCode('SINK_FAILED'));
    await attempt();
    expect([kept.get(0), await storedState(config)]).toEqual([
      [{ key: 'total', total: 300 }],
      new Map([['total', { total: 300 }]]),
    ]);
  });
  let left;

  test('are not given up for a changed query while their batch is unfinished', async () => {
    const config = { checkpointLocation: newFolder() };
    const rows = numbers(1).mapAsync(changing());
    await expect(
      run(totals(rows), { ...config, sink: foreachBatchSink(() => Promise.reject(new Error())) }),
    ).rejects.toThrow();
    await expect(run(totals(rows.mapAsync(Number)), config)).rejects.toEqual(withCode('INVALID_CONFIG', 'as it was'));
    expect((await run(totals(rows), config)).output).toEqual([[{ key: 'total', total: 100 }]]);
  });

  test('are fetched anew if the batch failed on them', async () => {
    const [config, answers] = [{ checkpointLocation: newFolder() }, ['garbled', 5]];
    const rows = totals(numbers(1).mapAsync(async () => answers.shift()));
    await expect(run(rows, config)).rejects.toEqual(withCode('FUNCTION_FAILED', 'NaN'));
    expect((await run(rows, config)).output).toEqual([[{ key: 'total', total: 5 }]]);
  });

  test('must be plain data only if they reach state', async () => {
    const rows = numbers(1).mapAsync(async () => Number);
    expect((await run(rows)).output).toEqual([[Number]]);
    await expect(run(totals(rows))).rejects.toEqual(withCode('FUNCTION_FAILED', 'must be plain data'));
  });
});

test.each([
  ['needs a function', 'url', {}],
  ['concurrency must be', Number, { concurrency: 0 }],
  ['retries must be', Number, { retries: 1.5 }],
  ['timeoutMs must be', Number, { timeoutMs: -1 }],
  ['timeout', Number, { timeout: 1 }],
])('refuses bad input: %s', (message, apply, options) => {
  expect(() => numbers(1).mapAsync(apply, options)).toThrow(withCode('INVALID_ARGUMENT', message));
});

test('an async function in map is sent here', () => {
  expect(() => numbers(1).map(async () => 1)).toThrow(withCode('INVALID_ARGUMENT', 'mapAsync'));
});
