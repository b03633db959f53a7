import { byKey, id, take, timed, type Case, type Event, type InputRule } from './case';
import { aggregation } from './cases';

const SIDES = ['var-left', 'var-right'];
const sameKey = (a: Event, b: Event) => id(a.key) === id(b.key);

/** The model forgets no row, so it shows a match that the operator has lost by freeing one too soon. */
export function join(type: 'inner' | 'left' | 'full', before: number, after: number, inputs: InputRule[]): Case {
  const matches = (left: Event, right: Event) =>
    sameKey(left, right) && right.time >= left.time - before && right.time <= left.time + after;
  return {
    name: `${type} join, from ${before} before to ${after} after`,
    inputs,
    indexes: SIDES,
    query: (events, others) =>
      byKey(timed(events)).join(byKey(timed(others, inputs[1].idleAfter)), { type, within: { before, after } }),
    model(state, events, { batchId, others, watermark, late }) {
      for (const [side, rows] of [events, others].entries())
        for (const event of rows.filter(({ time }) => time > late))
          state.set(event.id, { key: event.key, event, batchId, stored: side, index: SIDES[side] });
      const [lefts, rights] = [0, 1].map((side) =>
        [...state.values()].filter(({ stored }) => stored === side).map(({ event }) => event!),
      );
      const pairs = lefts.flatMap((left) =>
        rights.filter((right) => matches(left, right)).map((right) => ({ key: left.key, left, right })),
      );
      const freed = take(
        state,
        ({ event, index }) => !!index && event!.time + (index === SIDES[0] ? after : before) <= watermark,
      );
      for (const held of freed) state.set(held.event!.id, { ...held, index: undefined });
      // A row with nothing to emit may wait for the timer of one that came before it.
      const live = [...state.values()].filter(({ index }) => index);
      for (const held of [...state.values()].filter(({ index }) => !index)) {
        const waits = live.some((one) => sameKey(one.event!, held.event!) && one.batchId! < held.batchId!);
        held.lingersIn = waits ? SIDES[held.stored as number] : undefined;
      }
      const alone = freed
        .filter(({ event }) => !pairs.some(({ left, right }) => left === event || right === event))
        .filter(({ stored }) => type === 'full' || (type === 'left' && stored === 0));
      return [
        ...pairs.filter(({ left, right }) => events.includes(left) || others.includes(right)),
        ...alone.map(({ key, event, stored }) => ({ key, [stored === 0 ? 'left' : 'right']: event })),
      ];
    },
  };
}

const isRemoval = ({ value }: Event) => value < 2;

function meet(type: string, left: Event, latest: Event | undefined) {
  const right = latest === undefined || isRemoval(latest) ? undefined : latest;
  return right !== undefined || type === 'left' ? [{ key: left.key, left, right }] : [];
}

function tableByArrival(type: 'inner' | 'left'): Case {
  return {
    name: `${type} joinTable, by arrival`,
    inputs: [{ merges: type === 'left' }, { merges: true, untimed: true, pausesUntil: 4 }],
    indexes: ['var-right'],
    query: (events, changes) => byKey(timed(events)).joinTable(byKey(changes), { type, isRemoval }),
    model(state, events, { others }) {
      for (const event of others)
        state.set(id(event.key), { key: event.key, event, index: isRemoval(event) ? undefined : 'var-right' });
      return events.flatMap((event) => meet(type, event, state.get(id(event.key))?.event));
    },
  };
}

/** The model keeps every change, late ones too, until the watermark has passed a removal that nothing follows. */
function tableByTime(type: 'inner' | 'left'): Case {
  return {
    name: `${type} joinTable, as of event time`,
    inputs: [{ merges: true }, { merges: type === 'left' }],
    indexes: ['var-left'],
    query: (events, changes) => byKey(timed(events)).joinTable(byKey(timed(changes)), { type, isRemoval }),
    model(state, events, { others, watermark, late }) {
      for (const event of others) state.set(event.id, { key: event.key, event });
      for (const event of events.filter(({ time }) => time > late))
        state.set(event.id, { key: event.key, event, index: 'var-left' });
      const changes = [...state.values()]
        .filter(({ index }) => !index)
        .map(({ event }) => event!)
        .sort((a, b) => a.time - b.time);
      const asOf = (row: Event, time: number) =>
        changes.findLast((change) => sameKey(change, row) && change.time <= time);
      const met = take(state, ({ index, event }) => !!index && event!.time <= watermark);
      for (const change of changes.filter(({ time }) => time <= watermark))
        if (isRemoval(asOf(change, watermark)!)) state.delete(change.id);
      return met.flatMap(({ event }) => meet(type, event!, asOf(event!, event!.time)));
    },
  };
}

function union(kind: string, inputs: InputRule[]): Case {
  const windows = aggregation('append', 20);
  return {
    name: `windows of a union with ${kind}`,
    inputs,
    query: (events, others) => windows.of(timed(events, inputs[0].idleAfter).union(timed(others, inputs[1].idleAfter))),
    model: (state, events, moment) => windows.model(state, [...events, ...moment.others], moment),
  };
}

export const SEVERAL_INPUTS = [
  join('inner', 10, 10, [{ merges: true }, {}]),
  join('left', 5, 20, [{}, { merges: true }]),
  join('full', -5, 25, [{}, {}]),
  join('full', 15, 0, [{ merges: true }, { merges: true, idleAfter: 25, pausesUntil: 7 }]),
  tableByArrival('inner'),
  tableByArrival('left'),
  tableByTime('inner'),
  tableByTime('left'),
  union('an input that is held back', [{ merges: true }, {}]),
  union('an input that is idle for a while', [{}, { merges: true, idleAfter: 25, pausesUntil: 8 }]),
  union('inputs that may both be idle', [{ idleAfter: 12 }, { idleAfter: 12, pausesUntil: 6 }]),
];
