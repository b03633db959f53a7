import { count, max, sum } from '@statekeep/engine';
import { byKey, id, take, timed, total, type Case, type Event, type Held } from './case';

/** A multiple of 5, so that sessions often touch. */
const GAP = 10;
const value = (event: Event) => event.value;

function sessions(outputMode: 'append' | 'update' | 'complete'): Case {
  return {
    name: `aggregate by session, in ${outputMode} mode`,
    indexes: ['var-sessions'],
    query: (events) =>
      byKey(timed(events))
        .window({ gap: GAP })
        .aggregate({ n: count(), sum: sum(value), max: max(value) }, { outputMode })
        .map(({ key, window, ...figures }) => [key, +window.start, +window.end, figures]),
    model(state, events, { watermark, late }) {
      const closes = outputMode !== 'complete';
      const before = new Set(state.values());
      for (const event of events.filter(({ time }) => !closes || time + GAP > late)) {
        const { key, time } = event;
        const touched = take(
          state,
          (held) => id(held.key) === id(key) && held.start! <= time + GAP && time <= held.timeout!,
        );
        state.set(event.id, {
          key,
          start: Math.min(time, ...touched.map(({ start }) => start!)),
          timeout: Math.max(time + GAP, ...touched.map(({ timeout }) => timeout!)),
          values: [event.value, ...touched.flatMap(({ values }) => values!)],
          index: 'var-sessions',
        });
      }
      const updated = [...state.values()].filter((held) => !before.has(held));
      const closed = take(state, ({ timeout }) => closes && timeout! <= watermark);
      return { update: updated, append: closed, complete: [...state.values()] }[outputMode].map(report);
    },
  };
}

function report({ key, start, timeout, values = [] }: Held) {
  return [key, start, timeout, { n: values.length, sum: total(values), max: Math.max(...values) }];
}

export const SESSION_CASES = [sessions('append'), sessions('update'), sessions('complete')];
