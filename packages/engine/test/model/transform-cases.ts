import type { Key } from '@statekeep/core';
import { listState, mapState, valueState } from '@statekeep/engine';
import { all } from '../rig';
import { byKey, EXPIRY, GAP, groups, id, take, timed, type Case, type Event, type Held } from './case';

const KEPT = 4;
const INITIAL_TIMER = 20;
const INITIAL: [Key, { sum: number; recent: number[]; seen: [number, number][] }][] = [
  ['a', { sum: 100, recent: [1, 2], seen: [[3, 1]] }],
  ['only initial', { sum: 5, recent: [], seen: [[0, 7]] }],
];

/**
 * Every call emits all that its key has. A row of 0 clears the variables and one of 1 deletes the first timer. A timer
 * removes an entry of the map and, at an even time, sets another that may be due at once.
 */
function transform(timeMode: 'eventTime' | 'processingTime', expires: boolean): Case {
  const options = expires ? { expirySecs: EXPIRY / 1000 } : {};
  const origin = (now: number) => (timeMode === 'eventTime' ? 0 : now);
  const timerFor = ({ time, value }: Event, now: number) => (timeMode === 'eventTime' ? time + 10 : now + GAP + value);
  const show = async ({ state: { sum, recent, seen }, timers }) => [
    await sum.get(),
    [await all(recent.values()), await recent.size()],
    [await all(seen.entries()), await seen.size()],
    await timers.list(),
  ];
  return {
    name: `transformWithState with ${timeMode} timers, initial state and ${expires ? 'items that expire' : 'no expiry'}`,
    // Items that are due are hidden whether expiry is strict or lazy.
    config: { strictExpire: timeMode === 'processingTime' },
    indexes: ['default'],
    query: (events) =>
      byKey(timed(events)).transformWithState({
        state: {
          sum: valueState<number>(options),
          recent: listState(options),
          seen: mapState<number, number>(options),
        },
        timeMode,
        initialState: INITIAL,
        onInitialState: (_, { timers, now }) => timers.register(origin(now) + INITIAL_TIMER),
        async onRows(key, rows, context) {
          const { state, timers, now } = context;
          for (const row of rows) {
            const { value } = row;
            if (value === 0) await Promise.all(Object.values(state).map((variable) => variable.clear()));
            if (value === 1) await timers.delete((await timers.list())[0] ?? 0);
            if (value < 2) continue;
            await state.sum.update(((await state.sum.get()) ?? 0) + value);
            await state.recent.append(value);
            await state.seen.put(value % 4, ((await state.seen.get(value % 4)) ?? 0) + 1);
            await timers.register(timerFor(row, now));
          }
          await state.recent.keepLast(KEPT);
          context.emit([key, 'rows', ...(await show(context))]);
        },
        async onTimer(key, time, context) {
          await context.state.seen.remove(Math.abs(time) % 4);
          if (time % 2 === 0) await context.timers.register(time + 5);
          context.emit([key, time, ...(await show(context))]);
        },
      }),
    model(state, events, { batchId, now, watermark, late }) {
      if (expires) take(state, ({ touchedAt }) => touchedAt! + EXPIRY <= now);
      const of = (key: Key) => new KeyModel(state, key, now);
      for (const [key, { sum, recent, seen }] of batchId === 0 ? INITIAL : []) {
        const own = of(key);
        own.put('sum', 0, sum);
        for (const value of recent) own.append(value);
        for (const [at, value] of seen) own.put('seen', at, value);
        own.register(origin(now) + INITIAL_TIMER);
      }
      const onTime = events.filter(({ time }) => timeMode !== 'eventTime' || time > late);
      const emitted: unknown[] = groups(onTime).map(([key, rows]) => {
        const own = of(key);
        for (const row of rows) {
          const { value } = row;
          if (value === 0) for (const name of ['sum', 'recent', 'seen']) own.remove(name, own.entries(name));
          if (value === 1) own.remove('timers', own.entries('timers').slice(0, 1));
          if (value < 2) continue;
          own.put('sum', 0, (own.get('sum', 0) ?? 0) + value);
          own.append(value);
          own.put('seen', value % 4, (own.get('seen', value % 4) ?? 0) + 1);
          own.register(timerFor(row, now));
        }
        own.remove('recent', own.entries('recent').slice(0, -KEPT));
        return [key, 'rows', ...own.show()];
      });
      for (;;) {
        const due = [...state.values()].filter(
          ({ timeout }) => timeout! <= (timeMode === 'eventTime' ? watermark : now),
        );
        if (due.length === 0) return emitted;
        const { key, timeout: time = NaN } = due.sort((a, b) => a.timeout! - b.timeout!)[0];
        const own = of(key);
        own.remove('timers', [[time]]);
        own.remove('seen', [[Math.abs(time) % 4]]);
        if (time % 2 === 0) own.register(time + 5);
        emitted.push([key, time, ...own.show()]);
      }
    },
  };
}

/** One key's variables and timers, each as a map from numbers, with an entry of the model for each item. */
class KeyModel {
  constructor(
    private readonly state: Map<string, Held>,
    private readonly key: Key,
    private readonly now: number,
  ) {}

  get(name: string, at: number): number | undefined {
    return this.state.get(id([this.key, name, at]))?.values![1];
  }

  put(name: string, at: number, value: number): void {
    this.state.set(id([this.key, name, at]), { key: this.key, values: [at, value], touchedAt: this.now });
  }

  append(value: number): void {
    this.put('recent', (this.entries('recent').at(-1)?.[0] ?? 0) + 1, value);
  }

  register(time: number): void {
    this.state.set(id([this.key, 'timers', time]), { key: this.key, values: [time], timeout: time, index: 'default' });
  }

  remove(name: string, entries: number[][]): void {
    for (const [at] of entries) this.state.delete(id([this.key, name, at]));
  }

  entries(name: string): number[][] {
    const own = [...this.state].filter(([entry, { values }]) => entry === id([this.key, name, values![0]]));
    return own.map(([, { values }]) => values!).sort((a, b) => a[0] - b[0]);
  }

  show(): unknown[] {
    const [recent, seen] = [this.entries('recent').map(([, value]) => value), this.entries('seen')];
    return [this.get('sum', 0), [recent, recent.length], [seen, seen.length], this.entries('timers').flat()];
  }
}

export const TRANSFORM_CASES = [
  transform('eventTime', false),
  transform('eventTime', true),
  transform('processingTime', true),
];
