import { setImmediate } from 'node:timers/promises';
import type { Stream } from '@statekeep/engine';
import { inputsOf, type Case, type Event } from './case';
import { join } from './several-inputs-cases';
import { TRANSFORM_CASES } from './transform-cases';

/**
 * Puts a `mapAsync` on each input of a case, which gives a row another value at each call. The model takes each row's
 * last one. So a call after the sink has had the batch shows, as does state that an earlier call has left.
 */
function withLookUps(inner: Case): Case {
  const last = new Map<string, Event>();
  let calls = 0;
  const lookUp = (events: Stream<Event>) =>
    events.mapAsync(
      async (event) => {
        const result = { ...event, value: ((last.get(event.id)?.value ?? event.value) + 1) % 10, call: calls++ };
        last.set(event.id, result);
        if (result.call % 2 === 0) await setImmediate();
        return result;
      },
      { concurrency: 3 },
    );
  const results = (events: Event[]) => events.map(({ id }) => last.get(id)!);
  return {
    ...inner,
    name: `mapAsync with results that differ at each call, and then ${inner.name}`,
    logsResults: true,
    query: (events, others) => inner.query(lookUp(events), inputsOf(inner).length > 1 ? lookUp(others) : others),
    model: (state, events, moment) =>
      inner.model(state, results(events), { ...moment, others: results(moment.others) }),
  };
}

export const ASYNC_CASES = [withLookUps(TRANSFORM_CASES[1]), withLookUps(join('full', 10, 10, [{ merges: true }, {}]))];
