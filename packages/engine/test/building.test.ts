import path from 'node:path';
import { inspect } from 'node:util';
import { consoleSink, count, describeState, iterableSource, mean, queueSource, stream } from '@statekeep/engine';
import ts from 'typescript';
import { checkpointOf, newFolder, run, start, withCode, wordCounts } from './rig';

const self = <T>(row: T) => row;
const rows = stream(queueSource([[1]]));
const keyed = rows.groupByKey(self);
const timed = rows.withWatermark(self, 0).groupByKey(self);

test('queries are fully typed', () => {
  const sources = path.join(__dirname, '../..');
  const program = ts.createProgram([path.join(__dirname, 'typed-queries.ts')], {
    ...{ strict: true, noEmit: true, skipLibCheck: true, types: ['node'] },
    ...{ target: ts.ScriptTarget.ESNext, module: ts.ModuleKind.Node20 },
    paths: { '@statekeep/*': [`${sources}/*/src/index.ts`] },
  });
  const diagnostics = program.getSemanticDiagnostics(program.getSourceFile(program.getRootFileNames()[0]));
  expect(
    diagnostics.map(({ start, messageText }) => [start, ts.flattenDiagnosticMessageText(messageText, ' ')]),
  ).toEqual([]);
}, 300_000);

test('describeState gives the operators of a query without running it', () => {
  const query = stream({ name: 'untouchable', open: () => Promise.reject(new Error('opened')) })
    .withWatermark(Number, '1 minute')
    .dropDuplicates(String)
    .groupByKey(String)
    .window({ size: '1 hour' })
    .aggregate({ n: count(), average: mean(Number) }, { name: 'hourly' })
    .groupByKey(String)
    .mapWithState(self, { schema: { total: 'number' } })
    .groupByKey(String)
    .updateStateByKey(self);
  expect(describeState(query)).toMatchObject([
    { id: 0, name: 'dropDuplicates', kind: 'dropDuplicates', storeNames: ['default', 'timers'] },
    {
      ...{ id: 1, name: 'hourly', kind: 'aggregate' },
      schema: { origin: 'derived', value: { n: 'number', average: { count: 'number', sum: 'number' } } },
      storeNames: ['default'],
    },
    { id: 2, kind: 'mapWithState', schema: { origin: 'declared', value: { total: 'number' } } },
    { id: 3, kind: 'updateStateByKey', schema: { origin: 'observed' } },
  ]);
});

test.each<[string, () => unknown]>([
  ['stream needs a source', () => stream([1] as never)],
  ['array of batches', () => queueSource('abc' as never)],
  ['needs an async iterable', () => iterableSource([] as never)],
  ['map needs a function', () => rows.map(1 as never)],
  ['filter needs a synchronous function', () => rows.filter(async () => true)],
  ['mapGroupsWithState needs a synchronous function', () => keyed.mapGroupsWithState(async () => 1)],
  ["such as '10 minutes', not '1 month'", () => rows.withWatermark(self, '1 month')],
  ['from 1 up', () => keyed.mapWithState(self, { timeout: 0 })],
  ["no option 'timeoutMs'. The nearest is timeout", () => keyed.mapWithState(self, { timeoutMs: 1 } as never)],
  ['the key 1 twice', () => keyed.updateStateByKey(self, { initialState: [1, 1].map((key) => [key, []]) })],
  ['[key, state] pairs', () => keyed.mapWithState(self, { initialState: { a: 1 } as never })],
  ["not 'integer'", () => keyed.mapWithState(self, { schema: { n: 'integer' as never } })],
  ['a line of text', () => rows.dropDuplicates(self, { name: 'a\nb' })],
  ['need a watermark', () => keyed.mapGroupsWithState(self, { timeout: 'eventTime' })],
  ['one of processingTime, eventTime', () => timed.mapGroupsWithState(self, { timeout: 'event' as never })],
  ['Give one', () => keyed.window({ size: 1 })],
  ['Give one', () => timed.aggregate({ n: count() }).groupByKey(String).window({ size: 1 })],
  ["not '1 hour'. Its options are size, slide, offset, eventTime", () => timed.window('1 hour' as never)],
  ['longer than its size', () => timed.window({ size: 1, slide: 2 })],
  ['needs withWatermark and window', () => timed.aggregate({ n: count() }, { outputMode: 'append' })],
  ['cannot be called key', () => keyed.aggregate({ key: count() })],
  ['must be an aggregator', () => keyed.aggregate({ n: count as never })],
  ['an object of outputs', () => keyed.aggregate({})],
])('a mistake is refused while the query is built: %s', (message, build) => {
  expect(build).toThrow(withCode('INVALID_ARGUMENT', message));
});

describe('start', () => {
  test('takes its options as text, flat, and mixed with config in any spelling', async () => {
    const checkpointLocation = newFolder();
    const { query } = await start(wordCounts([['a']]), {
      ...{ partitions: '3', 'trigger.intervalMs': '3600000', stopOnSignals: 'false', queryName: 'words' },
      'spark.sql.streaming.checkpointLocation': checkpointLocation,
      'spark.sql.streaming.stateStore.stateExpirySecs': '60',
      'spark.executor.memory': '4g',
      redis: { password: 'not for the checkpoint' },
    });
    await query.processAllAvailable();
    const recorded = (await checkpointOf({ checkpointLocation })).query;
    expect(recorded).toMatchObject({ id: query.id, partitions: 3, source: 'queue' });
    expect(recorded.config).toEqual({ providerClass: 'memory', queryName: 'words', stateExpirySecs: '60' });
  });

  test.each([
    [{ partition: 2 }, 'The nearest known key is partitions'],
    [{ numPartitions: 2 }, 'The nearest known key is partitions'],
    [{ triger: 'availableNow' }, 'The nearest known key is trigger'],
    [{ trigger: { interval: 5 } }, 'The nearest known key is trigger.intervalMs'],
    [{ checkpointLocaton: 'x' }, 'The nearest known key is checkpointLocation'],
    [{ outputMode: 'append' }, 'an option of aggregate'],
    [{ partitions: '0' }, 'partitions must be a whole number'],
    [{ trigger: 'once' }, "trigger must be 'availableNow' or { intervalMs }"],
    [{ 'trigger.intervalMs': 5 }, 'Keep one'],
    [{ sink: consoleSink }, 'start needs a sink'],
  ])('refuses %p', (options, message) =>
    expect(run(rows, options)).rejects.toEqual(withCode('INVALID_CONFIG', message)),
  );
});

test('logging a query shows none of its config', async () => {
  await using query = await stream(queueSource([])).start({
    sink: consoleSink(),
    queryName: 'shown',
    'redis.password': 'hunter2',
  });
  const logged = inspect(query, { depth: null });
  expect([logged.includes('shown'), logged.includes('hunter2')]).toEqual([true, false]);
});
