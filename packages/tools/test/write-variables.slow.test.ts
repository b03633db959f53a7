import { createProvider, jsonCodec, listState, mapState, valueState } from '@statekeep/core';
import { queueSource, stream } from '@statekeep/engine';
import { inspect, migrate, savepoint, verify, write } from '@statekeep/tools';
import { PartitionState } from '../../engine/src/runtime/partition-state';
import { all, checkpointOf, fileOf, jsonl, newPath, run, textOf, withCode } from './rig';
import { calling, halfOf, QUERIES, rowsOf, stoppedAfter } from './variables-rig';

const config = { clock: () => 1000 };
const STATE = { total: valueState(), recent: listState(), seen: mapState() };
const sorted = (rows) => rows.map((row) => JSON.stringify(row)).sort();
const written = async (location, options) => (await write(location, newPath(), { config, ...options })).location;
const migrated = async (location, options) => (await migrate(location, newPath(), { config, ...options })).location;

/** Goes on from a checkpoint of `calling` that has had `done` steps, and gives what one more call returns. */
async function asked(location, state, done, question, options = {}, key = 'a') {
  let answer;
  const steps = [...Array(done).fill([]), [key, async (context) => (answer = await question(context))]];
  await run(calling(state, steps), location, options);
  return answer;
}

describe.each(Object.keys(QUERIES))('a %s', (name) => {
  let half;
  beforeAll(async () => (half = await halfOf(QUERIES[name])));

  async function expectWhole(target) {
    expect(sorted(await rowsOf(target))).toEqual(sorted(await rowsOf(half.location)));
    expect((await verify(target)).problems).toEqual([]);
    expect(await half.restFrom(target)).toEqual(half.rest);
  }

  test('goes on from what read printed, in any order and with other partitions', async () => {
    const lines = (await textOf(half.location, 'jsonl')).trimEnd().split('\n');
    const input = fileOf('rows.jsonl', lines.toReversed().join('\n'));
    await expectWhole(await written(half.location, { input, partitions: 3 }));
  });

  test('goes on after its first variable alone is written from CSV', async () => {
    const [store] = (await inspect(half.location)).operators[0].storeNames;
    const input = fileOf('rows.csv', await textOf(half.location, 'csv', { store }));
    await expectWhole(await written(half.location, { input, store }));
  });

  test('goes on after a transform has changed every key, and another has changed them back', async () => {
    const moved = await migrated(half.location, { transform: (row) => ({ ...row, key: [row.key] }) });
    await expectWhole(await migrated(moved, { transform: ({ key, value }) => ({ key: key[0], value }) }));
  });
});

test('rows that are written into a join are freed and emitted by the watermark, though their key gets no other', async () => {
  const side = (...batches) =>
    stream(queueSource(batches))
      .withWatermark(Number, 0)
      .groupByKey(() => 'k');
  const query = (...later) => side([1], ...later).join(side([1], ...later), { within: 5, type: 'left' });
  const { location } = await stoppedAfter(query(), 0);
  const rows = ['x', 'y'].map((value) => ({ key: 'new', time: 20, value }));
  const target = await written(location, { store: 'left', input: jsonl(...rows) });
  const emitted = async (...later) => (await run(query(...later), target)).flat().filter(({ key }) => key === 'new');
  expect(await emitted([24])).toEqual([]);
  expect((await emitted([24], [25])).map(({ left }) => left)).toEqual(['x', 'y']);
  await expect(written(location, { store: 'timers', input: jsonl() })).rejects.toThrow('sets its timers from its rows');
});

describe('an operator with variables', () => {
  let location;
  const fill = ({ state, timers }) => Promise.all([state.recent.append(1, 2), timers.register(5000)]);
  const steps = [
    ['a', fill],
    ['b', fill],
    ['b', ({ state }) => state.total.update(1)],
  ];
  beforeAll(async () => (location = await checkpointOf(calling(STATE, steps))));

  test('keeps the variables that the input does not name, and says so', async () => {
    const onWarning = jest.fn();
    const input = jsonl(
      { variable: 'recent', key: 'a', value: 7 },
      { variable: 'timers', key: 'a', time: '1970-01-02' },
    );
    expect(await rowsOf(await written(location, { input, onWarning }))).toMatchObject([
      { variable: 'total', key: 'b' },
      { variable: 'recent', key: 'a', index: 0, value: 7 },
      { variable: 'timers', key: 'a', time: 86_400_000 },
    ]);
    expect(onWarning.mock.calls).toEqual([[expect.stringContaining("no row of 'total'")]]);
    expect(
      await rowsOf(await written(location, { input: jsonl(), store: 'recent', onWarning }), { store: 'recent' }),
    ).toEqual([]);
  });

  test.each([
    ['seen', 'key,map key,n,shop\na,x,1,s\n', { mapKey: 'x', value: { n: 1, shop: 's' } }],
    ['recent', 'key,value\na,5\n', { index: 0, value: 5 }],
    ['timers', 'key,time\na,1970-01-01T00:00:09Z\n', { time: 9000 }],
    ['timers', 'key,time\na,9000\n', { time: 9000 }],
  ])("takes %s from anyone's table", async (store, text, row) => {
    const target = await written(location, { store, input: fileOf('rows.csv', text) });
    expect(await rowsOf(target, { store })).toMatchObject([{ key: 'a', ...row }]);
  });

  test.each([
    [undefined, [{ key: 'a', value: 1 }], 'line 1: the row names no variable'],
    [undefined, [], 'Name the variable to empty'],
    ['seen', [{ variable: 'recent', key: 'a', value: 1 }], "line 1: its variable is 'recent'"],
    ['seen', [{ key: 'a', value: 1 }], 'needs the field mapKey'],
    ['seen', [{ key: 'a', mapKey: {}, value: 1 }], 'line 1: {} cannot be a key'],
    ['seen', [{ key: 'a', mapKey: 'x'.repeat(100_000), value: 1 }], 'line 1: '],
    ['seen', [1, 2, 1].map((mapKey) => ({ key: 'a', mapKey, value: 1 })), /line 3: the map key 1 .* also on line 1/],
    ['total', [1, 2].map((value) => ({ key: 'a', value })), "line 2: the key 'a' is also on line 1"],
    ['recent', [{ key: 'a', time: 1, value: 1 }], 'cannot have the field time'],
    ['recent', [{ key: 'a' }], 'has no value'],
    ['recent', [{ key: 'a', value: 1, expirySecs: -5 }], 'line 1: expirySecs must be'],
    [
      'recent',
      Array.from({ length: 1001 }, (_, i) => ({ key: 'a', value: 1, touchedAt: -i, expirySecs: 9 })),
      'in order of touchedAt',
    ],
    ['timers', [{ key: 'a', time: 'soon' }], 'line 1: '],
    ['timers', [{ key: 'a', time: 1, value: 1 }], 'a timer has no value'],
  ])('refuses bad rows for %s (%#)', async (store, rows, message) => {
    const writing = written(location, { store, input: jsonl(...rows), onWarning: () => undefined });
    await expect(writing).rejects.toEqual(withCode('INVALID_ARGUMENT', message));
  });

  test("a transform of one variable takes a key's timers along, and leaves no other variable behind", async () => {
    const moving = (from) => ({
      store: 'recent',
      transform: ({ key, value }) => ({ key: key === from ? `to ${value}` : key, value }),
    });
    const timers = await rowsOf(await migrated(location, moving('a')), { store: 'timers' });
    expect(timers.map(({ key, time }) => `${key} at ${time}`).sort()).toEqual([
      'b at 5000',
      'to 1 at 5000',
      'to 2 at 5000',
    ]);
    await expect(migrated(location, moving('b'))).rejects.toThrow("key 'b', whose 'total' would be left behind");
  });

  test('warns of a time in seconds', async () => {
    const [onWarning, input] = [jest.fn(), jsonl({ key: 'a', time: 1_706_702_400 })];
    await write(location, newPath(), { store: 'timers', input, onWarning });
    expect(onWarning.mock.calls).toEqual([[expect.stringMatching(/^In timers: time looks like seconds.*line 1/)]]);
  });

  test('a transform can move rows to another variable', async () => {
    const transform = (row) =>
      row.variable === 'recent' ? { variable: 'seen', mapKey: row.index, value: row.value } : row;
    const contents = async ({ state }) => [await state.recent.size(), await all(state.seen.entries())];
    expect(await asked(await migrated(location, { transform }), STATE, 3, contents)).toEqual([
      0,
      [
        [0, 1],
        [1, 2],
      ],
    ]);
  });
});

test('a new query starts from variables that are written to its empty checkpoint', async () => {
  const input = jsonl({ variable: 'recent', key: 'a', value: 7 });
  await expect(written(undefined, { input })).rejects.toThrow('start it once with no input');
  const target = await written(await checkpointOf(calling(STATE, [])), { input });
  expect(await asked(target, STATE, 0, ({ state }) => all(state.recent.values()))).toEqual([7]);
});

test("a variable's codec is kept, shown as bytes if it is the user's own, and changed by a transform", async () => {
  const codec = { name: 'text', encode: (text) => Buffer.from(text), decode: (bytes) => Buffer.from(bytes).toString() };
  const state = (one) => ({ list: listState({ codec: one }), value: valueState({ codec }) });
  const fill = ({ state: { list, value } }) => Promise.all([list.append('hi'), value.update('ho')]);
  const location = await checkpointOf(calling(state(codec), [['a', fill]]));
  const text = await textOf(location, 'jsonl');
  expect(text).toContain('{"$bytes":"aGk="}');
  const contents = async ({ state: { list, value } }) => [await all(list.values()), await value.get()];
  const target = await written(location, { input: fileOf('rows.jsonl', text) });
  expect(await asked(target, state(codec), 1, contents)).toEqual([['hi'], 'ho']);
  const transform = { default: ({ value }) => ({ value: { text: value } }), sourceCodec: codec, valueCodec: jsonCodec };
  await expect(migrated(location, { transform })).rejects.toThrow('Name it with --store');
  const converted = await migrated(location, { transform, store: 'list' });
  expect(await asked(converted, state(jsonCodec), 1, contents)).toEqual([[{ text: 'hi' }], 'ho']);
});

describe('items that expire', () => {
  const state = { list: listState({ expirySecs: 100 }), map: mapState({ expirySecs: 100 }) };
  const sizes = async ({ state: { list, map } }) => [
    await list.size(),
    await map.size(),
    (await all(map.entries())).length,
  ];
  const adding =
    (from) =>
    async ({ state: { list, map }, timers, now }) => {
      for (let i = from; i < from + 600; i++) await Promise.all([list.append(i), map.put((i * 7) % 1200, i)]);
      await timers.register(now + 500_000);
    };
  async function filledAt(...times) {
    const [location, steps] = [newPath(), times.map((_, i) => ['a', adding(600 * i)])];
    for (const [i, time] of times.entries())
      await run(calling(state, steps.slice(0, i + 1)), location, { clock: () => time, partitions: 1 });
    return location;
  }
  async function sizesAt(location, ...times) {
    const found = [];
    for (const time of times) {
      expect((await verify(location)).problems).toEqual([]);
      found.push(await asked(location, state, 2 + found.length, sizes, { clock: () => time }));
    }
    return found.map(String);
  }

  test('keep their deadlines through read and write, and are all swept in the end', async () => {
    const location = await filledAt(1000, 51_000);
    const target = await written(location, { input: fileOf('rows.jsonl', await textOf(location, 'jsonl')) });
    expect(await sizesAt(target, 100_999, 101_000, 150_999, 400_000)).toEqual([
      '1200,1200,1200',
      '600,600,600',
      '600,600,600',
      '0,0,0',
    ]);
    expect((await inspect(target)).operators[0].stores.slice(0, 2).map(({ numKeys }) => numKeys)).toEqual([0, 0]);
  });

  test("take their variable's expiry if the input gives none", async () => {
    const target = await written(await filledAt(1000), { store: 'list', input: jsonl({ key: 'a', value: 1 }) });
    expect(await rowsOf(target, { store: 'list' })).toMatchObject([{ touchedAt: 1000, expirySecs: 100 }]);
  });

  test('count from the time of a reset, and a timer keeps its length', async () => {
    const options = { resetTime: 11_000, onWarning: () => undefined };
    const { location } = await savepoint(await filledAt(1000, 91_000), newPath(), options);
    expect((await rowsOf(location, { store: 'timers' })).at(-1).time).toBe(511_000);
    expect(await sizesAt(location, 100_999, 101_000, 111_000)).toEqual(['1200,1200,1200', '600,600,600', '0,0,0']);
  });
});

describe('verify', () => {
  const [STRUCTURE, ENTRY] = ['\x01', '\x02'];
  const edit = (key, change) => async (store) => store.put(key, change(await store.get(key)));

  test.each([
    [(store) => store.remove(['list', STRUCTURE, 1]), "'list' lacks its item 1"],
    [(store) => store.put(['list', STRUCTURE, 9], 0), "'list' has a part that its query cannot find"],
    [(store) => store.remove(['map', ENTRY, 5]), "'map' lacks its entry 5"],
    [(store) => store.put(['map', ENTRY, 500], 0), "'map' has a part that its query cannot find"],
    [(store) => store.remove(['map', STRUCTURE, 1]), "'map' lacks a part"],
    [edit(['map', STRUCTURE], (header) => ({ ...header, size: 3 })), 'has 100 items, and records a size of 3'],
    [edit(['map', STRUCTURE, 1], ({ keys }) => ({ keys: keys.toReversed() })), 'is out of order'],
  ])('finds a collection whose parts disagree (%#)', async (damage, problem) => {
    const [checkpointLocation, options] = [newPath(), { onWarning: () => undefined }];
    await using provider = await createProvider({ checkpointLocation });
    await provider.transact({}, async (store) => {
      await listState().of(store, 'list').append(0, 1, 2);
      for (let i = 0; i < 100; i++) await mapState().of(store, 'map').put(i, i);
    });
    expect((await verify(checkpointLocation, options)).problems).toEqual([]);
    await provider.transact({}, damage);
    expect((await verify(checkpointLocation, options)).problems).toEqual([expect.stringContaining(problem)]);
  });

  test('finds a timer that would never fire, and names the batch before', async () => {
    const steps = [
      ['a', ({ state, timers }) => Promise.all([timers.register(5000), state.total.update(1)])],
      ['b', () => 0],
    ];
    const location = newPath();
    await run(calling(STATE, steps.slice(0, 1)), location, { partitions: 1 });
    const storeNamed = jest.spyOn(PartitionState.prototype, 'storeNamed');
    steps[1][1] = () => storeNamed.mock.contexts.at(-1).state.remove([5000, 'a']);
    await run(calling(STATE, steps), location);
    storeNamed.mockRestore();
    expect(await verify(location)).toEqual({
      ok: false,
      lastWholeBatchId: 0,
      problems: [expect.stringContaining('would never fire')],
    });
  });
});
