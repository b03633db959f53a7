import type { Key } from '@statekeep/core';
import { aggregator, count, max, mean, min, stdev, sum, type Stream } from '@statekeep/engine';
import {
  byKey,
  DELAY,
  EXPIRY,
  GAP,
  groups,
  id,
  take,
  timed,
  total,
  valuesOf,
  type Case,
  type Event,
  type Held,
} from './case';

const IDLE = 25;
const STRICT_EXPIRY = { stateExpirySecs: EXPIRY / 1000, strictExpire: true };
const INITIAL: [Key, number][] = [
  ['a', 100],
  ['only initial', 5],
];

function totalsPerRow(snapshots: boolean): Case {
  return {
    name: `mapWithState with initial state and a timeout${snapshots ? ', as snapshots' : ''}`,
    query(events) {
      const mapped = byKey(events).mapWithState<number, unknown>(
        (key, event, state) => {
          if (state.isTimingOut()) return [key, 'idle', state.get(), event];
          if (event!.value === 0) return state.remove();
          state.update((state.getOption() ?? 0) + event!.value);
          return [key, state.get()];
        },
        { initialState: INITIAL, timeout: IDLE },
      );
      return snapshots ? mapped.stateSnapshots() : mapped;
    },
    model(state, events, { batchId, now }) {
      if (batchId === 0) for (const [key, stored] of INITIAL) state.set(id(key), { key, stored, timeout: now + IDLE });
      const rows = events.flatMap(({ key, value }) => {
        const stored = Number(state.get(id(key))?.stored ?? 0) + value;
        if (value === 0) state.delete(id(key));
        else state.set(id(key), { key, stored, timeout: now + IDLE });
        return value === 0 ? [] : [[key, stored]];
      });
      const idle = take(state, ({ timeout }) => timeout! < now).map(({ key, stored }) => [
        key,
        'idle',
        stored,
        undefined,
      ]);
      return snapshots ? [...state.values()].map(({ key, stored }) => [key, stored]) : [...rows, ...idle];
    },
  };
}

/** An idle key's total decays, which must not keep it from expiring. */
const decay = (values: number[], previous = 0) => {
  const next = values.length > 0 ? previous + total(values) : previous - (previous % 3 === 0 ? 0 : 1);
  return next % 7 === 0 ? undefined : next;
};

const decayingTotals: Case = {
  name: 'updateStateByKey with initial state and expiry',
  config: STRICT_EXPIRY,
  query: (events) =>
    byKey(events).updateStateByKey<number>((rows, previous) => decay(valuesOf(rows), previous), {
      initialState: INITIAL,
    }),
  model(state, events, { batchId, now }) {
    if (batchId === 0) for (const [key, stored] of INITIAL) state.set(id(key), { key, stored, touchedAt: now });
    take(state, ({ touchedAt }) => touchedAt! + EXPIRY <= now);
    for (const { key } of events) state.set(id(key), { ...state.get(id(key)), key, touchedAt: now });
    for (const [name, held] of state)
      held.stored = decay(valuesOf(events.filter(({ key }) => id(key) === name)), held.stored as number);
    take(state, ({ stored }) => stored === undefined);
    return [...state.values()].map(({ key, stored }) => [key, stored]);
  },
};

/** Sessions that end after a gap. A total that is a multiple of 4 sets no timeout, and so clears the one before. */
function sessions(clock: 'processingTime' | 'eventTime'): Case {
  const latest = (events: Event[]) => Math.max(...events.map((event) => event.time));
  return {
    name: `flatMapGroupsWithState with ${clock} timeouts`,
    query: (events) =>
      byKey(timed(events)).flatMapGroupsWithState<number, unknown>(
        function* (key, rows, state) {
          if (state.hasTimedOut) {
            yield [key, 'ended', state.get(), rows.length];
            return state.remove();
          }
          state.update((state.getOption() ?? 0) + total(valuesOf(rows)));
          yield* rows.map((row) => [key, row.value, state.get()]);
          if (state.get() % 4 === 0) return;
          if (clock === 'eventTime') state.setTimeoutTimestamp(latest(rows), GAP);
          else state.setTimeoutDuration(GAP);
        },
        { timeout: clock },
      ),
    model(state, all, { now, watermark, late }) {
      const events = clock === 'eventTime' ? all.filter(({ time }) => time > late) : all;
      const active = new Set(events.map(({ key }) => id(key)));
      const rows = groups(events).flatMap(([key, own]) => {
        const stored = Number(state.get(id(key))?.stored ?? 0) + total(valuesOf(own));
        const timeout = stored % 4 === 0 ? Infinity : (clock === 'eventTime' ? latest(own) : now) + GAP;
        state.set(id(key), { key, stored, timeout });
        return own.map(({ value }) => [key, value, stored]);
      });
      const ended = take(
        state,
        (held) => !active.has(id(held.key)) && held.timeout! < (clock === 'eventTime' ? watermark : now),
      );
      return [...rows, ...ended.map(({ key, stored }) => [key, 'ended', stored, 0])];
    },
  };
}

const groupSizes: Case = {
  name: 'mapGroupsWithState',
  query: (events) =>
    byKey(events).mapGroupsWithState<number, unknown>((key, rows, state) => {
      state.update((state.getOption() ?? 0) + rows.length);
      return [key, state.get()];
    }),
  model: (state, events) =>
    groups(events).map(([key, own]) => {
      const stored = Number(state.get(id(key))?.stored ?? 0) + own.length;
      state.set(id(key), { key, stored });
      return [key, stored];
    }),
};

const value = (event: Event) => event.value;
const OUTPUTS = {
  ...{ n: count(), sum: sum(value), min: min(value), max: max(value), mean: mean(value), stdev: stdev(value) },
  seen: aggregator({
    name: 'distinct',
    initial: () => new Set<number>(),
    add: (seen, event: Event) => seen.add(event.value),
    result: (seen) => seen.size,
  }),
};

function statistics({ key, start, values = [] }: Held, size: number | undefined) {
  const average = total(values) / values.length;
  return {
    key,
    ...(size !== undefined && { window: { start: new Date(start!), end: new Date(start! + size) } }),
    ...{ n: values.length, sum: total(values), min: Math.min(...values), max: Math.max(...values), mean: average },
    stdev: Math.sqrt(total(values.map((one) => (one - average) ** 2)) / values.length).toFixed(6),
    seen: new Set(values).size,
  };
}

export function aggregation(
  outputMode: 'update' | 'append' | 'complete',
  size?: number,
  slide = size,
): Case & { of: (timedEvents: Stream<Event>) => Stream<unknown> } {
  const kind = size === undefined ? 'key' : `${slide === size ? 'tumbling' : 'sliding'} window`;
  function of(timedEvents: Stream<Event>) {
    const keyed = byKey(timedEvents);
    const rows = (size === undefined ? keyed : keyed.window({ size, slide })).aggregate(OUTPUTS, { outputMode });
    return rows.map((row) => ({ ...row, stdev: row.stdev!.toFixed(6) }));
  }
  return {
    name: `aggregate by ${kind}, in ${outputMode} mode`,
    of,
    query: (events) => of(timed(events)),
    model(state, events, { watermark, late }) {
      const closes = size !== undefined && outputMode !== 'complete';
      const updated = new Set<Held>();
      for (const { key, value, time } of events) {
        const starts = size === undefined ? [0] : Array.from({ length: size }, (_, back) => time - back);
        for (const start of starts.filter((one) => one % (slide ?? 1) === 0 && !(closes && one + size <= late))) {
          const held = state.get(id([start, key])) ?? { key, start, values: [] };
          held.values!.push(value);
          state.set(id([start, key]), held);
          updated.add(held);
        }
      }
      const closed = take(state, ({ start }) => closes && start! + size <= watermark);
      const emitted = { update: updated, append: closed, complete: state.values() }[outputMode];
      return [...emitted].map((held) => statistics(held, size));
    },
  };
}

const watermarkedDuplicates: Case = {
  name: 'dropDuplicates under a watermark',
  query: (events) => timed(events).dropDuplicates((event) => event.key),
  model(state, events, { watermark, late }) {
    const rows = events.filter(
      ({ key, time }) => time > late && !state.has(id(key)) && state.set(id(key), { key, timeout: time + DELAY }),
    );
    take(state, ({ timeout }) => timeout! < watermark);
    return rows;
  },
};

const expiringDuplicates: Case = {
  name: 'dropDuplicates with expiry',
  config: STRICT_EXPIRY,
  query: (events) => events.dropDuplicates((event) => event.key),
  model(state, events, { now }) {
    take(state, ({ touchedAt }) => touchedAt! + EXPIRY <= now);
    return events.filter(({ key }) => state.size < state.set(id(key), { key, touchedAt: now }).size);
  },
};

/** Each window of 40 counts the distinct events in its windows of 10, so it relies on their rows not being late. */
const chained: Case = {
  name: 'dropDuplicates, then windows, then windows of those',
  query: (events) =>
    timed(events)
      .filter((event) => event.value !== 3)
      .dropDuplicates((event) => [event.key, event.time])
      .flatMap((event) => [event.key, 'all'])
      .groupByKey((key) => key)
      .window({ size: 10 })
      .aggregate({ n: count() }, { outputMode: 'append' })
      .groupByKey((row) => row.key)
      .window({ size: 40 })
      .aggregate({ n: sum((row) => row.n) }, { outputMode: 'append' })
      .map(({ key, window, n }) => [key, window.start.getTime(), n]),
  model(state, events, { watermark, late }) {
    for (const event of events.filter(({ value, time }) => value !== 3 && time > late)) {
      const start = Math.floor(event.time / 40) * 40;
      for (const key of [event.key, 'all']) {
        const held = state.get(id([start, key])) ?? { key, start, stored: new Set() };
        (held.stored as Set<string>).add(id([event.key, event.time]));
        state.set(id([start, key]), held);
      }
    }
    const closed = take(state, ({ start }) => start! + 40 <= watermark);
    return closed.map(({ key, start, stored }) => [key, start, (stored as Set<string>).size]);
  },
};

export const SINGLE_OPERATORS: Case[] = [
  totalsPerRow(false),
  totalsPerRow(true),
  decayingTotals,
  sessions('processingTime'),
  sessions('eventTime'),
  groupSizes,
  aggregation('update'),
  aggregation('complete'),
  aggregation('update', 20),
  aggregation('append', 20),
  aggregation('append', 25, 10),
  aggregation('update', 25, 10),
  aggregation('complete', 25, 10),
  watermarkedDuplicates,
  expiringDuplicates,
];

export const GROUPING_CASES = [...SINGLE_OPERATORS, chained];
