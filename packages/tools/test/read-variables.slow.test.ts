import { createProvider, jsonCodec, listState, mapState, valueState } from '@statekeep/core';
import { queueSource, stream } from '@statekeep/engine';
import { changes, inspect, read, savepoint } from '@statekeep/tools';
import { ItemReader } from '@statekeep/engine/for-tools';
import { inspectionLines } from '../src/cli/inspection-text';
import { all, checkpointOf, newPath, run, textOf, withCode } from './rig';
import { calling, QUERIES, rowsOf, stoppedAfter } from './variables-rig';

describe('an operator with variables', () => {
  const state = { total: valueState(), recent: listState({ codec: jsonCodec }), byShop: mapState() };
  const fill = async ({ state: { total, recent, byShop }, timers }) => {
    await Promise.all([total.update(3), recent.append('x', 'y', 'z'), byShop.put(null, 1), byShop.put('b', 2)]);
    await Promise.all([recent.keepLast(2), timers.register(7000), timers.register(5000)]);
  };
  let location;
  beforeAll(
    async () =>
      (location = await checkpointOf(
        calling(
          state,
          ['ab', 'ac', 'b'].map((key) => [key, fill]),
        ),
      )),
  );

  test('shows each item and timer as a row', async () => {
    expect(await rowsOf(location, { key: 'ab' })).toEqual([
      { variable: 'total', key: 'ab', value: 3 },
      { variable: 'recent', key: 'ab', index: 1, value: 'y', expirySecs: -1 },
      { variable: 'recent', key: 'ab', index: 2, value: 'z', expirySecs: -1 },
      { variable: 'byShop', key: 'ab', mapKey: null, value: 1, expirySecs: -1 },
      { variable: 'byShop', key: 'ab', mapKey: 'b', value: 2, expirySecs: -1 },
      { variable: 'timers', key: 'ab', time: 5000, value: null },
      { variable: 'timers', key: 'ab', time: 7000, value: null },
    ]);
    const rows = await rowsOf(location);
    expect(rows).toHaveLength(21);
    expect(await rowsOf(location, { prefix: 'a' })).toEqual(rows.filter(({ key }) => key !== 'b'));
    expect(await rowsOf(location, { store: 'timers' })).toEqual(rows.filter(({ time }) => time));
    expect(await rowsOf(location, { key: 'a'.repeat(100_000) })).toEqual([]);
    await expect(rowsOf(location, { store: 'default' })).rejects.toEqual(
      withCode('INVALID_ARGUMENT', "'total', 'recent', 'byShop', 'timers'"),
    );
  });

  test('has the columns of the chosen variables in CSV', async () => {
    const headerOf = async (store) => (await textOf(location, 'csv', { store })).split('\n')[0];
    expect(await headerOf('recent')).toBe('partition,variable,key,index,value,touchedAt,expirySecs');
    expect(await headerOf(undefined)).toBe('partition,variable,key,index,mapKey,time,value,touchedAt,expirySecs');
  });

  test('is inspected by variable', async () => {
    const found = await inspect(location);
    expect(found.operators[0].stores.map(({ name, kind }) => `${name} ${kind}`)).toEqual([
      ...['total value', 'recent list', 'byShop map', 'timers timers'],
    ]);
    expect(inspectionLines(found).join('\n')).toMatch(
      /Variable recent\n +kind +list\n.*\n +value +any, through the codec json/,
    );
  });
});

test('a variable may be called timers', async () => {
  const fill = ({ state, timers }) => Promise.all([state.timers.update(1), timers.register(5000)]);
  const location = await checkpointOf(calling({ timers: valueState() }, [['a', fill]]));
  expect((await rowsOf(location)).map(({ variable }) => variable)).toEqual(['timers', '_timers']);
});

test('a join shows its inputs and its sides, and a table its versions', async () => {
  const side = (...times) =>
    stream(queueSource([times]))
      .withWatermark(Number, 100)
      .groupByKey(() => 'k');
  const joined = (await stoppedAfter(side(1, 9).join(side(2), { within: 1, type: 'left' }), 0)).location;
  expect(await rowsOf(joined)).toEqual([
    { variable: 'left', key: 'k', time: 1, value: 1, matched: true },
    { variable: 'left', key: 'k', time: 9, value: 9, matched: false },
    { variable: 'right', key: 'k', time: 2, value: 2 },
  ]);
  const found = await inspect(joined);
  expect(found.inputs).toEqual(Array(2).fill({ source: 'queue', origin: null }));
  expect(inspectionLines(found)).toContainEqual(expect.stringMatching(/^input 1 +queue$/));
  const table = await stoppedAfter(side(5).joinTable(side(2, 3), { isRemoval: (time) => time === 3 }), 0);
  expect(await rowsOf(table.location)).toEqual([
    { variable: 'left', key: 'k', time: 5, value: 5 },
    { variable: 'right', key: 'k', time: 2, value: 2, expirySecs: -1 },
    { variable: 'right', key: 'k', time: 3, value: null, removed: true, expirySecs: -1 },
  ]);
});

test.each([false, true])('an expired item is never shown, with strictExpire %s', async (strictExpire) => {
  const state = Object.fromEntries([valueState, listState, mapState].map((kind, i) => [i, kind({ expirySecs: 10 })]));
  const first = ({ state }) => Promise.all([state[0].update(1), state[1].append(1), state[2].put(1, 1)]);
  const second = ({ state }) => Promise.all([state[1].append(2), state[2].put(2, 2)]);
  const [location, steps] = [
    newPath(),
    [
      ['a', first],
      ['a', second],
      ['b', () => undefined],
    ],
  ];
  for (const [i, time] of [1000, 6000, 11_000].entries())
    await run(calling(state, steps.slice(0, i + 1)), location, { clock: () => time, strictExpire });
  expect(await rowsOf(location, { batch: 1 })).toHaveLength(5);
  const timed = { key: 'a', value: 2, touchedAt: 6000, expirySecs: 10 };
  expect(await rowsOf(location)).toEqual([
    { variable: '1', index: 1, ...timed },
    { variable: '2', mapKey: 2, ...timed },
  ]);
});

test.each(Object.keys(QUERIES))("a %s's changes lead from each batch's rows to the next one's", async (name) => {
  const { location } = await stoppedAfter(QUERIES[name](4), 3);
  const idOf = ({ variable, key, index, mapKey, time }) => JSON.stringify([variable, key, index, mapKey, time]);
  const [rows, seen] = [new Map(), new Set()];
  for (let batch = 0; batch <= 3; batch++) {
    for (const row of await all(changes(location, { from: batch, to: batch }))) {
      seen.add(row.change);
      if (row.change === 'put') rows.set(idOf(row), [row.value, row.matched]);
      else expect(rows.delete(idOf(row))).toBe(true);
    }
    const expected = (await all(read(location, { batch }))).map((row) => [idOf(row), [row.value, row.matched]]);
    expect(rows).toEqual(new Map(expected));
  }
  expect(seen).toEqual(new Set(['put', 'removed']));
});

test("a timer's change leaves out the key's other timers, or says that it cannot", async () => {
  const steps = [5000, 6000].map((time) => ['a', ({ timers }) => timers.register(time)]);
  const location = await checkpointOf(calling({}, steps));
  expect(await all(changes(location, { from: 1 }))).toMatchObject([{ change: 'put', variable: 'timers', time: 6000 }]);
  const [saved, onWarning] = [await savepoint(location, newPath()), jest.fn()];
  expect(await all(changes(saved.location, { from: 1, onWarning }))).toHaveLength(2);
  expect(onWarning.mock.calls).toEqual([[expect.stringContaining('No batch before 1')]]);
});

describe('lists and maps on the bare contract', () => {
  const checkpointLocation = newPath();
  const config = { clock: () => 20_000 };
  beforeAll(async () => {
    await using provider = await createProvider({ checkpointLocation, clock: () => 1000 });
    await provider.transact({}, async (store) => {
      await store.putMany(Array.from({ length: 600 }, (_, i) => [i, i]));
      await store.put(['odd', '\x01', 1], 'plain');
      await listState({ codec: jsonCodec }).of(store, 'ann').append('x', 'y');
      await listState({ expirySecs: 10 }).of(store, 'gone').append('x');
      for (let i = 0; i < 100; i++) await mapState().of(store, 'amy').put(i, i);
    });
    await provider.transact({}, (store) => listState({ codec: jsonCodec }).of(store, 'ann').clear());
  });

  test('are read as items, beside plain entries', async () => {
    const rows = (await rowsOf(checkpointLocation, { config, batch: 0 })).slice(600);
    expect(rows).toEqual([
      ...Array.from({ length: 100 }, (_, i) => ({ key: 'amy', mapKey: i, value: i, expirySecs: -1 })),
      ...['x', 'y'].map((value, index) => ({ key: 'ann', index, value, expirySecs: -1 })),
      { key: ['odd', '\x01', 1], value: 'plain' },
    ]);
    expect(await rowsOf(checkpointLocation, { config, batch: 0, key: 'ann' })).toEqual(rows.slice(100, 102));
    expect(await rowsOf(checkpointLocation, { config, batch: 0, prefix: 'a' })).toEqual(rows.slice(0, 102));
    expect(await all(changes(checkpointLocation, { from: 1 }))).toEqual(
      [0, 1].map((index) => ({ batch: 1, partition: 0, change: 'removed', key: 'ann', index })),
    );
  });

  test('add columns to CSV only if some row needs them', async () => {
    expect(await textOf(checkpointLocation, 'csv', { config })).toMatch(/^partition,key,index,mapKey,time,value,/);
    expect(await textOf(checkpointLocation, 'csv', { config, key: 7 })).toMatch(/^partition,key,value,/);
  });
});

test.each([true, false])("a key's items are found with no scan of the store, where ordered is %s", async (ordered) => {
  await using provider = await createProvider();
  await provider.transact({}, async (store) => {
    for (const key of ['a', 'b', 'c']) for (let i = 0; i < 100; i++) await mapState().of(store, key).put(i, key);
  });
  const store = await provider.getReadStore({});
  const entries = jest.spyOn(store, 'entries');
  const reader = new ItemReader({ store, now: 0, ordered, expirySecs: -1 });
  expect(await all(reader.ofKey('b'))).toEqual(
    Array.from({ length: 100 }, (_, mapKey) => ({ key: 'b', mapKey, value: 'b', expirySecs: -1 })),
  );
  expect(entries.mock.calls).toEqual(ordered ? [[{ prefix: ['b'] }]] : []);
});
