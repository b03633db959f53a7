import { metrics, SpanStatusCode, trace } from '@opentelemetry/api';
import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics';
import { BasicTracerProvider, InMemorySpanExporter, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-base';
import { createProvider, readCoreSettings } from '@statekeep/core';
import { count, foreachBatchSink, queueSource, stream } from '@statekeep/engine';
import { planOf, unboundStream } from '../src/api/stream';
import { FIRST_POSITION, PlanRunner } from '../src/runtime/plan-runner';
import { interceptingProvider } from './intercepting-provider';
import { checkpointOf, gate, newFolder, run, start, withCode, wordCounts } from './rig';

const deduplicated = stream(queueSource([[10, 10, 20], [21], [5, 22]]))
  .withWatermark(Number, 5)
  .dropDuplicates(Number, { name: 'ids' });

test('each batch reports its progress', async () => {
  const { progress, query } = await run(deduplicated, { queryName: 'q', clock: () => 7 });
  expect(progress).toHaveLength(3);
  expect(query.lastProgress).toBe(progress[2]);
  const millis = expect.any(Number);
  const counts = { numKeys: 3, expiredKeys: 0, lateRows: 1 };
  expect(progress[2]).toEqual({
    ...{ queryName: 'q', batchId: 2, time: 7, replayed: false, inputRows: 2, outputRows: 1, watermark: 16, ...counts },
    durationMs: { read: millis, process: millis, commit: millis, sink: millis, log: millis, total: millis },
    operators: [
      {
        id: 0,
        name: 'ids',
        ...counts,
        updatedKeys: 1,
        removedKeys: 1,
        timedOutKeys: 1,
        memoryUsedBytes: expect.any(Number),
      },
    ],
  });
});

test('the same goes to OpenTelemetry', async () => {
  class Reader extends MetricReader {
    async onForceFlush() {}
    async onShutdown() {}
  }
  const [reader, spans] = [new Reader(), new InMemorySpanExporter()];
  metrics.setGlobalMeterProvider(new MeterProvider({ readers: [reader] }));
  trace.setGlobalTracerProvider(new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(spans)] }));
  try {
    await run(deduplicated, { queryName: 'q' });
    const [scope] = (await reader.collect()).resourceMetrics.scopeMetrics;
    const points = Object.fromEntries(scope.metrics.map((one) => [one.descriptor.name, one.dataPoints[0]]));
    expect(points).toMatchObject({
      'statekeep.rows.input': { value: 6, attributes: { 'statekeep.query': 'q' } },
      'statekeep.rows.output': { value: 4 },
      'statekeep.rows.late': { value: 1 },
      'statekeep.state.keys': { value: 3, attributes: { 'statekeep.operator.name': 'ids' } },
      'statekeep.state.expired': { value: 0 },
      'statekeep.watermark': { value: 16 },
      'statekeep.batch.duration': { value: { count: 3 } },
    });

    await expect(run(deduplicated.flatMap(Number as never))).rejects.toThrow();
    expect(
      spans.getFinishedSpans().map(({ attributes, status }) => [attributes['statekeep.batch'], status.code]),
    ).toEqual([...[0, 1, 2].map((batchId) => [batchId, SpanStatusCode.UNSET]), [0, SpanStatusCode.ERROR]]);
  } finally {
    metrics.disable();
    trace.disable();
  }
});

test('stop lets the current batch finish, and starts no other', async () => {
  const config = { checkpointLocation: newFolder() };
  const sink = gate();
  const { query } = await start(wordCounts([['a'], ['b']]), { ...config, sink: foreachBatchSink(sink.pass) });
  await sink.reached;
  const stopped = query.stop();
  sink.open();
  await stopped;
  expect(query.isActive).toBe(false);
  expect(await checkpointOf(config)).toMatchObject({ batch: { batchId: 0 }, open: undefined });
  expect((await run(wordCounts([['a'], ['b']]), config)).output[1]).toEqual([{ key: 'b', n: 1 }]);
});

test('a long interval holds the next batch back, but not a stop', async () => {
  const { query, progress } = await start(wordCounts([['a'], ['b']]), { trigger: { intervalMs: 3_600_000 } });
  await new Promise((resolve) => query.on('progress', resolve));
  await run(wordCounts([['the time that'], ['two more batches take']]));
  await query.stop();
  expect(progress).toHaveLength(1);
});

test('queries share one signal handler, and leave none behind', async () => {
  const before = process.listenerCount('SIGTERM');
  const both = [
    await start(wordCounts([]), { stopOnSignals: true }),
    await start(wordCounts([]), { stopOnSignals: true }),
  ];
  expect(process.listenerCount('SIGTERM')).toBe(before + 1);
  for (const { query } of both) await query.stop();
  expect(process.listenerCount('SIGTERM')).toBe(before);
});

test('a plan runs over one partition with no source and no log, and can go back', async () => {
  await using provider = await createProvider();
  const counts = unboundStream<string>().groupByKey(String).aggregate({ n: count() });
  const runner = new PlanRunner({
    ...{ plan: planOf(counts), provider, settings: readCoreSettings({}), partitions: [5] },
    partitionOf: (key) => (key === 'stray' ? 6 : 5),
  });
  async function batch(...rows: string[]) {
    const pending = await runner.run([rows], { time: 0 });
    await pending.commit({ offset: rows.length });
    return pending;
  }
  await runner.resume(FIRST_POSITION, 0);
  const { position } = await batch('a');
  await batch('a', 'a');
  await expect(batch('stray')).rejects.toEqual(withCode('FUNCTION_FAILED', 'another partition'));
  await runner.resume(position, 0);
  expect((await batch('a')).rows).toEqual([{ key: 'a', n: 2 }]);
  expect(await provider.describe({ partitionId: 5 })).toMatchObject({ version: 2, metadata: { offset: 1 } });
});

test('a query with no checkpoint keeps two versions, unless it is told otherwise', async () => {
  async function versionsKept(config) {
    let provider;
    const providerClass = interceptingProvider({}, {});
    const { create } = providerClass;
    providerClass.create = async (given) => (provider = await create(given));
    const { query } = await start(wordCounts(Array(30).fill(['a'])), { providerClass, partitions: 1, ...config });
    await query.processAllAvailable();
    await provider.doMaintenance();
    const { earliest, latest } = await provider.versions({});
    return latest - earliest + 1;
  }
  expect([await versionsKept({}), await versionsKept({ minBatchesToRetain: 5 })]).toEqual([2, 5]);
});

test('processAllAvailable answers its callers when the query stops or fails, and afterwards', async () => {
  const stopped = (await start(wordCounts([]))).query;
  await Promise.all([stopped.processAllAvailable(), stopped.stop()]);
  await stopped.processAllAvailable();

  const failed = (await start(stream(queueSource([[null]])).map((row) => row.field))).query;
  for (let i = 0; i < 2; i++) await expect(failed.processAllAvailable()).rejects.toEqual(withCode('FUNCTION_FAILED'));
});
