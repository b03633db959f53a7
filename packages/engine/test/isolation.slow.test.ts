import { jsonCodec, msgpackCodec } from '@statekeep/core';
import {
  aggregator,
  approxCountDistinct,
  approxPercentile,
  count,
  first,
  last,
  listState,
  mapState,
  max,
  queueSource,
  stream,
  sum,
  topN,
  valueState,
} from '@statekeep/engine';
import fc from 'fast-check';
import { all, captureWarnings, run, withCode } from './rig';

const snapshot = (value) => msgpackCodec.decode(msgpackCodec.encode(value));

/** Changes every object that can be reached from `value`. */
function wreck(value, seen = new Set()) {
  if (typeof value !== 'object' || value === null || seen.has(value)) return;
  seen.add(value);
  if (value instanceof Date) return void value.setTime(666);
  if (value instanceof Uint8Array) return void value.fill(66);
  for (const part of value instanceof Map || value instanceof Set ? value.values() : Object.values(value))
    wreck(part, seen);
  if (Array.isArray(value)) value.reverse().push('wrecked');
  else if (value instanceof Map || value instanceof Set) value.clear();
  else for (const name of Object.keys(value)) if (typeof value[name] !== 'object') value[name] = 'wrecked';
}

/** What a query's functions do besides their work. The careless ones change all that they are handed, at once or a call later. */
function manners(careless: boolean) {
  let kept: unknown[] = [];
  return {
    spoil: (...values) => careless && wreck(values),
    spoilLater(...values) {
      if (careless) wreck(kept);
      kept = values;
    },
  };
}

const fresh = () => ({ n: 0, rows: [], last: new Map() });
function fold(state, row) {
  state.n += row.value;
  state.rows.push(row.detail);
  state.last.set('at', row.at);
  return state;
}

const byKey = (rows) => rows.groupByKey((row) => row.key);
const timed = (rows) => rows.withWatermark((row) => row.at, 100);
const inOrder = (rows) => rows;
const id = (value) => JSON.stringify(value);
const latest = (rows) => new Map(rows.map((row) => [id([row.key, row.window]), row]));
const perKey = (rows) => rows.toSorted((a, b) => (id(a.key) < id(b.key) ? -1 : Number(id(a.key) > id(b.key))));
const covers = (a, b) => id(a.key) === id(b.key) && a.window.start <= b.window.start && a.window.end >= b.window.end;
const unmerged = (rows) => latest(rows.filter((row, i) => !rows.slice(i + 1).some((later) => covers(later, row))));
const anyOrder = (rows) => rows.map(id).sort();
const asRows = (pairs) => pairs.map(([key, state]) => ({ key, state }));

function perRow({ spoil, spoilLater }, options = {}) {
  return (rows) =>
    byKey(rows).mapWithState((key, row, state) => {
      spoilLater();
      const current = state.getOption() ?? fresh();
      const result = { key: snapshot(key), before: current.n };
      if (row.value === 0) state.remove();
      if (row.value % 3 === 0) spoil(key, row, current);
      else {
        state.update(fold(current, row));
        spoil(key);
        spoilLater(current, row);
      }
      return result;
    }, options);
}

function outputs({ spoil }) {
  const shared = fresh();
  const keeping = aggregator({
    name: 'keeping',
    initial: () => shared,
    add: (buffer, row) => fold(buffer, row),
    merge(earlier, later) {
      const merged = { n: earlier.n + later.n, rows: snapshot([...earlier.rows, ...later.rows]), last: later.last };
      spoil(earlier);
      return merged;
    },
    result(buffer) {
      const result = snapshot(buffer);
      spoil(buffer);
      return result;
    },
  });
  const spoiling = aggregator({
    name: 'spoiling',
    initial: () => ({ n: 0 }),
    add: ({ n }, row) => (spoil(row), { n: n + 1 }),
    merge: (earlier, later) => ({ n: earlier.n + later.n }),
    result: ({ n }) => n,
  });
  return {
    keeping,
    latest: max((row) => row.at),
    spoiling,
    total: sum((row) => row.value),
    n: count(),
    again: keeping,
    first: first((row) => row.detail),
    last: last((row) => row.detail, { by: (row) => row.at }),
    top: topN((row) => row.detail, 2, { by: (row) => row.value }),
    distinct: approxCountDistinct((row) => row.at, { relativeError: 0.25 }),
    median: approxPercentile((row) => row.value, 0.5),
  };
}

function transforming({ spoil }, options = {}) {
  async function report(key, { state, timers, emit }) {
    const { folded, rows, byTags } = state;
    const seen = [await folded.get(), await all(rows.values()), await all(byTags.entries()), await timers.list()];
    const row = { key: snapshot(key), seen, again: await byTags.get([1, 2]) };
    emit(row);
    spoil(row);
  }
  const shared = { folded: fresh(), rows: [{ tags: [] }], byTags: [[[1, 2], { tags: [] }]] };
  return (rows) =>
    byKey(timed(rows)).transformWithState({
      state: { folded: valueState(options), rows: listState(options), byTags: mapState(options) },
      timeMode: 'eventTime',
      initialState: ['a', ['SFO', 'JFK']].map((key) => [key, shared]),
      async onRows(given, group, context) {
        const { state, timers } = context;
        const key = snapshot(given);
        spoil(given);
        for (const row of group) {
          const folded = fold((await state.folded.get()) ?? fresh(), row);
          const writes = [state.rows.append(row), state.byTags.put(row.detail.tags, row), timers.register(row.at)];
          if (row.value % 3 !== 0) writes.push(state.folded.update(folded));
          // Before the writes have had their turn.
          spoil(row, folded);
          await Promise.all(writes);
          await report(key, context);
        }
      },
      onTimer: async (key, _time, context) => (await report(key, context), spoil(key)),
    });
}

/** Both sides are branches of one stream, and some rows are on both. */
const sidesOf = (rows) => [2, 3].map((n) => byKey(rows.filter((row) => row.value % n !== 0)));

const OPERATORS = {
  transformWithState: [transforming, perKey],
  'transformWithState with a codec': [(m) => transforming(m, { codec: msgpackCodec }), perKey],
  ...Object.fromEntries(
    Object.entries({
      'inner join': (left, right) => left.join(right, { within: 15 }),
      'full join': (left, right) => left.join(right, { within: 15, type: 'full' }),
      'joinTable as of event time': (left, right) => left.joinTable(right, { type: 'left' }),
    }).map(([name, join]) => [name, [() => (rows) => join(...sidesOf(timed(rows))), anyOrder]]),
  ),
  // A key's only change is its first row, so no event comes before it.
  'joinTable by arrival': [() => (rows) => byKey(rows).joinTable(byKey(rows.dropDuplicates((row) => row.key))), perKey],
  union: [(m) => (rows) => perRow(m)(rows).union(rows, perRow(m)(rows)), anyOrder],
  mapAsync: [
    (m) => (rows) => {
      const shared = { tags: [] };
      const lookUp = async (row) => {
        const result = { ...snapshot(row), detail: shared };
        m.spoil(row);
        return result;
      };
      return perRow(m)(rows.mapAsync(lookUp)).union(rows);
    },
    anyOrder,
  ],
  mapWithState: [perRow, inOrder],
  'mapWithState with a codec': [(m) => perRow(m, { codec: msgpackCodec }), inOrder],
  'mapWithState that emits its state': [
    () => (rows) =>
      byKey(rows).mapWithState((key, row, state) => {
        state.update(fold(state.getOption() ?? fresh(), row));
        return { key, row, state: state.get() };
      }),
    inOrder,
  ],
  stateSnapshots: [(m) => (rows) => perRow(m)(rows).stateSnapshots(), (_, batches) => batches.at(-1)],
  updateStateByKey: [
    ({ spoil }) =>
      (rows) =>
        byKey(rows).updateStateByKey((group, previous, key) => (spoil(key), group.reduce(fold, previous ?? fresh()))),
    (rows) => latest(asRows(rows)),
  ],
  flatMapGroupsWithState: [
    ({ spoil }) =>
      (rows) =>
        byKey(rows).flatMapGroupsWithState(function* (key, group, state) {
          const current = state.getOption() ?? fresh();
          for (const row of group) yield { key, state: fold(current, row) };
          state.update(current);
          spoil(key);
        }),
    perKey,
  ],
  mapGroupsWithState: [
    ({ spoil, spoilLater }) =>
      (rows) =>
        byKey(rows).mapGroupsWithState((key, group, state) => {
          spoilLater();
          state.update(group.reduce(fold, state.getOption() ?? fresh()));
          const result = snapshot({ key, state: state.get() });
          spoil(key);
          spoilLater(state.get(), group);
          return result;
        }),
    latest,
  ],
  dropDuplicates: [() => (rows) => rows.dropDuplicates((row) => row.key), inOrder],
  'dropDuplicates under a watermark': [() => (rows) => timed(rows).dropDuplicates((row) => row.key), inOrder],
  ...Object.fromEntries(
    ['update', 'complete'].map((outputMode) => [
      `aggregate in ${outputMode} mode`,
      [(m) => (rows) => byKey(rows).aggregate(outputs(m), { outputMode }), latest],
    ]),
  ),
  ...Object.fromEntries(
    ['update', 'append', 'complete'].map((outputMode) => [
      `sliding windows in ${outputMode} mode`,
      [
        (m) => (rows) => byKey(timed(rows)).window({ size: 20, slide: 10 }).aggregate(outputs(m), { outputMode }),
        latest,
      ],
    ]),
  ),
  ...Object.fromEntries(
    Object.entries({ update: unmerged, append: inOrder, complete: (_, batches) => batches.at(-1) }).map(
      ([outputMode, summarize]) => [
        `sessions in ${outputMode} mode`,
        [(m) => (rows) => byKey(timed(rows)).window({ gap: 12 }).aggregate(outputs(m), { outputMode }), summarize],
      ],
    ),
  ),
};

const events = fc.array(
  fc.record({
    key: fc.constantFrom('a', ['SFO', 'JFK'], ['JFK', 'SFO'], new Date(5), [Uint8Array.of(1, 2), ['z', 'y']]),
    value: fc.integer({ min: 0, max: 8 }),
    at: fc.integer({ min: 0, max: 40 }).map((millis) => new Date(millis)),
    detail: fc.integer({ min: 0, max: 9 }).map((n) => ({ tags: [n, n + 1] })),
    endsBatch: fc.boolean(),
  }),
  { minLength: 6, maxLength: 14 },
);
const closing = () => ({ key: 'closing', value: 1, at: new Date(1000), detail: { tags: [] } });

function cut(rows, endsBatch) {
  const batches = [[]];
  for (const row of rows) {
    batches.at(-1).push(row);
    if (endsBatch(row)) batches.push([]);
  }
  return [...batches, [closing()]];
}

describe('a result depends neither on where batches are cut nor on what functions do to their arguments', () => {
  test.each(Object.entries(OPERATORS))('%s', (_, [build, summarize]) => {
    async function resultOf(batches, careless) {
      const m = manners(careless);
      const copied = build(m)(stream(queueSource(batches))).map((row) => {
        const copy = snapshot(row);
        m.spoil(row);
        return copy;
      });
      const { output } = await run(copied);
      return summarize(output.flat(), output);
    }
    const property = fc.asyncProperty(events, async (rows) => {
      // One row to a batch, with careful functions, leaves nothing to be shared.
      const expected = await resultOf(
        cut(snapshot(rows), () => true),
        false,
      );
      for (const endsBatch of [() => false, () => true, (row) => row.endsBatch])
        expect(await resultOf(cut(snapshot(rows), endsBatch), true)).toEqual(expected);
    });
    return fc.assert(property, { seed: 13, numRuns: 6, endOnFailure: true });
  });
});

describe.each([
  ['one batch', (rows) => [rows]],
  ['a batch for each row', (rows) => rows.map((row) => [row])],
])('in %s', (_, batched) => {
  const emitted = async (rows, build) => (await run(build(stream(queueSource(batched(rows)))))).output.flat();
  const withState = (rows, call, options?) =>
    emitted(rows, (all) => all.groupByKey((row) => row).mapWithState(call, options));

  test('an emitted state is that of its own row', async () => {
    const rows = await withState(['a', 'a', 'a'], (_key, _row, state) => {
      const s = state.getOption() ?? { n: 0 };
      s.n++;
      state.update(s);
      return { s };
    });
    expect(rows.map(({ s }) => s.n)).toEqual([1, 2, 3]);
  });

  test('a change with no update is dropped, and one after the update counts', async () => {
    let calls = 0;
    const rows = await withState(['a', 'a', 'a'], (_key, _row, state) => {
      const s = state.getOption() ?? { n: 0 };
      if (++calls !== 2) state.update(s);
      return ++s.n;
    });
    expect(rows).toEqual([1, 2, 2]);
  });

  test('a key that is sorted in place keeps its state', async () => {
    const route = ['SFO', 'JFK'];
    const rows = await withState([route, route, route], (key, _row, state) => {
      key.sort();
      state.update((state.getOption() ?? 0) + 1);
      return state.get();
    });
    expect(rows).toEqual([1, 2, 3]);
  });

  test('a state comes back as its codec leaves it', async () => {
    const remember = (_key, _row, state) => {
      const before = state.getOption() ?? null;
      state.update({ at: new Date(0), bytes: Buffer.from('a') });
      return before;
    };
    expect((await withState([1, 1], remember))[1]).toStrictEqual({ at: new Date(0), bytes: Uint8Array.of(97) });
    expect((await withState([1, 1], remember, { codec: jsonCodec }))[1].at).toBe('1970-01-01T00:00:00.000Z');
  });

  test('-0 and 0 are one key, which is 0', async () => {
    expect(await withState([-0, 0], (key) => Object.is(key, 0))).toEqual([true, true]);
  });
});

test('rows keep their identity, and a copy keeps their frozen objects, instances and extra fields', async () => {
  class Secret {
    #word = 'kept';
    reveal = () => this.#word;
  }
  const level = Object.freeze({ name: 'error' });
  const row = { level, match: /(?<word>\w+)/.exec('hello'), secret: new Secret(), self: {} };
  row.self = row;
  const seeing = (initial) => ({
    name: 'seeing',
    initial: () => initial,
    add: (_, seen) => [
      seen === row,
      seen.level === level,
      seen.match.groups.word,
      seen.secret.reveal(),
      seen.self === seen,
    ],
    result: (seen) => seen,
  });
  const rows = stream(queueSource([[row]])).groupByKey(() => 1);
  const [{ same, copy }] = (await run(rows.aggregate({ same: seeing(0), copy: seeing([]) }))).output.flat();
  expect([same, copy]).toEqual([true, false].map((isSame) => [isSame, true, 'hello', 'kept', true]));
});

const promise = () => Promise.resolve(1);
const plain = { name: 'plain', initial: () => 0, add: () => 0, result: () => 0 };

test.each(
  Object.entries({
    flatMap: (rows) => rows.flatMap(() => [promise()]),
    flatMapGroupsWithState: (rows) => rows.groupByKey(String).flatMapGroupsWithState(() => [promise()]),
    'a generator of groups': (rows) =>
      rows.groupByKey(String).flatMapGroupsWithState(function* () {
        yield promise();
      }),
    updateStateByKey: (rows) => rows.groupByKey(String).updateStateByKey(promise),
    "count's field": (rows) => rows.groupByKey(String).aggregate({ n: count(promise) }),
    ...Object.fromEntries(
      ['initial', 'add', 'result'].map((method) => [
        `an aggregator's ${method}`,
        (rows) => rows.groupByKey(String).aggregate({ n: { ...plain, [method]: promise } }),
      ]),
    ),
  }),
)('a promise from %s is refused', async (_, build) => {
  await expect(run(build(stream(queueSource([[1]]))))).rejects.toEqual(withCode('FUNCTION_FAILED', 'a promise'));
});

test('a buffer that a later batch would get back in another form is warned of', async () => {
  class Sketch {
    add() {}
  }
  const warnings = captureWarnings();
  const twice = { ...plain, add: (_, row) => ({ first: row, last: row }) };
  const sketch = { ...plain, add: () => ({ sketch: new Sketch(), words: Object.create(null) }) };
  await run(
    stream(queueSource([[{ n: 1 }]]))
      .groupByKey(() => 1)
      .aggregate({ twice, sketch }),
  );
  expect(warnings).toEqual([
    expect.stringContaining('{ n: 1 } in two places'),
    expect.stringContaining('holds a Sketch'),
    expect.stringContaining('no prototype'),
  ]);
});
