import { count, max, queueSource, stream } from '@statekeep/engine';
import { FLIGHTS } from '../../packages/tools/test/demo-table';

const HOUR = 3_600_000;
const ROWS_PER_BATCH = 1000;

const flights = FLIGHTS.map((flight) => ({ ...flight, time: new Date(`${flight.date} UTC`) }));
export const BATCHES = flights.length / ROWS_PER_BATCH;

/** The first release of the query kept a pair. The second keeps an object. */
export type OldSession = [flights: number, delay: number];
export type Session = { flights: number; delay: number };

const RELEASES = {
  old: {
    options: { schema: 'array' },
    load: ([flights, delay]: OldSession): Session => ({ flights, delay }),
    save: ({ flights, delay }: Session): unknown => [flights, delay],
  },
  new: {
    options: { schema: { flights: 'number', delay: 'number' } },
    load: (session: Session) => session,
    save: (session: Session): unknown => session,
  },
} as const;

/**
 * Operator 0 counts each airport's flights in sliding windows, and emits a window when it closes.
 * Operator 1 gathers an airport's windows into a session, which times out when no more come.
 */
export function flightQuery(batches: number, release: keyof typeof RELEASES) {
  const { options, load, save } = RELEASES[release];
  const input = Array.from({ length: batches }, (_, i) => flights.slice(i * ROWS_PER_BATCH, (i + 1) * ROWS_PER_BATCH));
  return stream(queueSource(input))
    .withWatermark(({ time }) => time, 6 * HOUR)
    .groupByKey(({ origin }) => origin)
    .window({ size: 48 * HOUR, slide: 24 * HOUR })
    .aggregate({ n: count(), worst: max(({ delay }) => delay) }, { outputMode: 'append' })
    .groupByKey(({ key }) => key)
    .flatMapGroupsWithState(
      (origin, windows, state) => {
        const session = state.exists() ? load(state.get() as never) : { flights: 0, delay: 0 };
        if (state.hasTimedOut) return (state.remove(), [`${origin} ended ${session.flights} ${session.delay}`]);
        for (const { n, worst } of windows)
          Object.assign(session, { flights: session.flights + n, delay: session.delay + worst! });
        state.update(save(session));
        state.setTimeoutTimestamp(Math.max(...windows.map(({ window }) => window.end.getTime())), 72 * HOUR);
        return windows.map(({ window, n }) => `${origin} ${window.start.toISOString()} ${n} of ${session.flights}`);
      },
      { timeout: 'eventTime', ...options },
    );
}
