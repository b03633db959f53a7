// Compiled by building.test.ts, and never run.
import { aggregator, count, foreachBatchSink, max, queueSource, stream, sum } from '@statekeep/engine';
import type { State, Stream, Window } from '@statekeep/engine';

type Same<A, B> = 0 extends 1 & A ? false : [A, B] extends [B, A] ? true : false;
declare function emits<Expected>(): <T>(
  rows: Stream<T>,
  ...check: Same<T, Expected> extends true ? [] : [never]
) => void;

interface Flight {
  origin: string;
  delay: number;
  time: Date;
}

const flights = stream(queueSource<Flight | null>([])).filter((flight) => flight !== null);
const keyed = flights.withWatermark((flight) => flight.time, '1 hour').groupByKey((flight) => flight.origin);

emits<string>()(flights.dropDuplicates((flight) => [flight.origin, flight.time]).flatMap((flight) => [flight.origin]));
emits<number>()(keyed.mapWithState((_, flight, state: State<number>) => (state.exists() ? flight.delay : undefined)));
emits<[string, Date]>()(
  keyed.mapWithState((_, flight, state: State<Date>) => state.update(flight.time)).stateSnapshots(),
);
emits<[string, number]>()(keyed.updateStateByKey((rows, previous: number = 0) => previous + rows[0].delay));
emits<boolean>()(keyed.flatMapGroupsWithState((_key, _rows, state) => [state.hasTimedOut], { timeout: 'eventTime' }));
emits<number>()(keyed.mapGroupsWithState((_, rows) => rows.length));

emits<{ key: string; window: Window; n: number; total: number | null; last: Date | null; origins: number }>()(
  keyed.window({ size: '1 day' }).aggregate({
    n: count(),
    total: sum((flight) => flight.delay),
    last: max((flight) => flight.time),
    origins: aggregator({
      name: 'distinct',
      initial: () => new Set<string>(),
      add: (seen, flight) => seen.add(flight.origin),
      result: (seen) => seen.size,
    }),
  }),
);

void flights.start({ sink: foreachBatchSink((rows) => rows[0].delay.toFixed()), redis: { host: 'localhost' } });

// @ts-expect-error With a timeout, a call may have no row.
keyed.mapWithState((_, flight) => flight.delay, { timeout: 1 });
// @ts-expect-error Text cannot be summed.
keyed.aggregate({ total: sum((flight) => flight.origin) });
// @ts-expect-error An object cannot be a key.
flights.groupByKey((flight) => flight);
// @ts-expect-error The sink must take the rows.
void flights.start({ sink: foreachBatchSink((rows: string[]) => rows) });
// @ts-expect-error This check can fail.
emits<number>()(flights);
