import type { Config } from '@statekeep/core';
import { foreachBatchSink, stream, type Source } from '@statekeep/engine';
import { QueryLog } from '../../src/log/query-log';
import { interceptingProvider, type Interceptors } from '../intercepting-provider';
import { checkpointOf, start } from '../rig';
import { hasBatch, inputsOf, type Case, type Event, type InputRule } from './case';

/** The steps of a batch, in order. Only a query with `mapAsync` has results to log. */
export const CRASH_POINTS = [
  'before the offset is logged',
  'after the offset is logged',
  'while state is loaded',
  'after state is written',
  'when one store has not committed',
  'before the results are logged',
  'after the results are logged',
  'before the sink',
  'after the sink',
  'before the commit is logged',
  'after the commit is logged',
] as const;

export interface Script {
  /** The batches of each input. */
  inputs: Event[][][];
  /** One for each of an input's batches, and then the time at which the clock stops. */
  times: number[];
  /** For each crash point, the batch that it strikes. One beyond an input's batches may never run. */
  crashes: number[];
  partitions: number;
}

class Crash extends Error {}

/** Runs a query to its end, starting it again after each crash. Returns every delivery to the sink. */
export async function runWithCrashes(testCase: Case, script: Script, backend: Config, more: Interceptors = {}) {
  const pending = new Map(CRASH_POINTS.map((point, i) => [point, script.crashes[i]]));
  if (!testCase.logsResults) for (const point of pending.keys()) if (point.includes('results')) pending.delete(point);
  const { length } = script.inputs[0];
  let batchId = 0;
  let running = false;
  let open = false;
  let drift = 0;
  function crash(point: (typeof CRASH_POINTS)[number]) {
    if (running && pending.get(point) === batchId && pending.delete(point)) throw new Crash(point);
  }

  const append = QueryLog.prototype.append;
  const spy = jest.spyOn(QueryLog.prototype, 'append').mockImplementation(async function (this: QueryLog, changes) {
    const what = changes.open ? (changes.open.asyncResults ? 'results are' : 'offset is') : 'commit is';
    crash(`before the ${what} logged`);
    await append.call(this, changes);
    open = this.entry.open !== undefined;
    crash(`after the ${what} logged`);
  });
  const providerClass = interceptingProvider(backend, {
    ...more,
    store: {
      ...more.store,
      putMany: async (proceed) => (await proceed(), crash('after state is written')),
      commit: async (proceed, { id }) => {
        // For a batch that has put nothing.
        crash('after state is written');
        if (id.partitionId === script.partitions - 1) crash('when one store has not committed');
        return proceed();
      },
    },
    provider: { getStore: async (proceed) => (crash('while state is loaded'), proceed()) },
  });

  const deliveries: [batchId: number, rows: unknown[]][] = [];
  const sink = foreachBatchSink((rows, id) => {
    crash('before the sink');
    deliveries.push([id, rows]);
    crash('after the sink');
  });
  // Once a batch is logged the clock runs wild, so a replay that asked it again would go wrong.
  const clock = () => script.times[Math.min(batchId, length)] + (open ? (drift += 100) : 0);
  const { checkpointLocation } = backend;
  const options = { ...testCase.config, checkpointLocation, providerClass, sink, clock, trigger: 'availableNow' };

  try {
    for (;;) {
      running = false;
      const [events, others] = inputsOf(testCase).map((rule, i) =>
        stream(copyingQueue(script.inputs[i], rule, () => batchId)),
      );
      const rows = testCase.query(events, others);
      const { query } = await start(rows, { ...options, partitions: script.partitions });
      running = true;
      query.on('progress', () => batchId++);
      const failure = await query.awaitTermination().catch((error) => error);
      if (failure === undefined) break;
      if (!(failure instanceof Crash || failure.cause instanceof Crash)) throw failure;
      batchId = ((await checkpointOf(backend)).batch?.batchId ?? -1) + 1;
    }
  } finally {
    spy.mockRestore();
  }
  expect([...pending].filter(([, at]) => at < Math.max(length, batchId))).toEqual([]);
  return deliveries;
}

/** With `merge` its offsets add up, like those of a folder of files, so the log has to put them together again. */
function copyingQueue(batches: Event[][], rule: InputRule, batchId: () => number): Source<Event, number[]> {
  return {
    name: 'script',
    ...(rule.merges && { merge: (offsets) => offsets.flat() }),
    async open({ offsets }) {
      let next = (offsets.flat().at(-1) ?? -1) + 1;
      const committed = [...batches.keys()].slice(0, next);
      expect(offsets.flat()).toEqual(rule.merges ? committed : committed.slice(-1));
      const read = () => batches[next++].map((event) => ({ ...event }));
      return {
        next: async () => (hasBatch(batches, rule, next, batchId()) ? { offset: [next], rows: read() } : undefined),
        replay: async (offset) => (expect(offset).toEqual([next]), read()),
      };
    },
  };
}
