import type { Config } from '@statekeep/core';
import { foreachBatchSink, stream, type Source } from '@statekeep/engine';
import { QueryLog } from '../../src/log/query-log';
import { interceptingProvider, type Interceptors } from '../intercepting-provider';
import { checkpointOf, start } from '../rig';
import type { Case, Event } from './cases';

/** The steps of a batch, in order. */
export const CRASH_POINTS = [
  'before the offset is logged',
  'after the offset is logged',
  'while state is loaded',
  'after state is written',
  'when one store has not committed',
  'before the sink',
  'after the sink',
  'before the commit is logged',
  'after the commit is logged',
] as const;

export interface Script {
  batches: Event[][];
  /** One for each batch, and then the time at which the input has run out. */
  times: number[];
  /** For each crash point, the batch that it strikes. */
  crashes: number[];
  partitions: number;
}

class Crash extends Error {}

/** Runs a query to its end, starting it again after each crash. Returns every delivery to the sink. */
export async function runWithCrashes(testCase: Case, script: Script, backend: Config, more: Interceptors = {}) {
  const pending = new Map(CRASH_POINTS.map((point, i) => [point, script.crashes[i]]));
  let batchId = 0;
  let running = false;
  let open = false;
  let drift = 0;
  function crash(point: (typeof CRASH_POINTS)[number]) {
    if (running && pending.get(point) === batchId && pending.delete(point)) throw new Crash(point);
  }

  const append = QueryLog.prototype.append;
  const spy = jest.spyOn(QueryLog.prototype, 'append').mockImplementation(async function (this: QueryLog, changes) {
    const what = changes.open ? 'offset' : 'commit';
    crash(`before the ${what} is logged`);
    await append.call(this, changes);
    open = this.entry.open !== undefined;
    crash(`after the ${what} is logged`);
  });
  const providerClass = interceptingProvider(backend, {
    ...more,
    store: {
      ...more.store,
      putMany: async (proceed) => (await proceed(), crash('after state is written')),
      commit: async (proceed, { id }) => {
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
  const clock = () => script.times[Math.min(batchId, script.batches.length)] + (open ? (drift += 100) : 0);
  const { checkpointLocation } = backend;
  const options = { ...testCase.config, checkpointLocation, providerClass, sink, clock, trigger: 'availableNow' };

  try {
    for (;;) {
      running = false;
      const rows = testCase.query(stream(copyingQueue(script.batches)));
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
  expect([...pending.keys()]).toEqual([]);
  return deliveries;
}

/** Its offsets add up, like those of a folder of files, so the log has to put them together again. */
function copyingQueue(batches: Event[][]): Source<Event, number[]> {
  return {
    name: 'script',
    merge: (offsets) => offsets.flat(),
    async open({ offsets }) {
      let next = offsets.flat().length;
      expect(offsets.flat()).toEqual([...batches.keys()].slice(0, next));
      const read = () => batches[next++].map((event) => ({ ...event }));
      return {
        next: async () => (next < batches.length ? { offset: [next], rows: read() } : undefined),
        replay: async (offset) => (expect(offset).toEqual([next]), read()),
      };
    },
  };
}
