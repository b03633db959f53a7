import { randomUUID } from 'node:crypto';
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { openCheckpointFiles } from '@statekeep/checkpoint';
import { createProvider, jsonCodec } from '@statekeep/core';
import { count, fileSource, max, mean, queueSource, stream, sum, type Stream } from '@statekeep/engine';
import { writeCheckpoint } from '../src/log/query-log';
import type { QueryRecord } from '../src/log/records';
import { storeLabel } from '../src/metadata/description';
import { interceptingProvider } from './intercepting-provider';
import { captureWarnings, checkpointOf, newFolder, run, storedEntries, withCode, wordCounts } from './rig';

const numbers = (...batches: number[][]) => stream(queueSource(batches)).withWatermark(Number, 100);
const keyed = numbers([1]).groupByKey(Number);
const custom = (options: object, state: unknown = { total: 1 }) => keyed.updateStateByKey(() => state, options);
const windowed = (size: number) => keyed.window({ size }).aggregate({ n: count() });
const timingOut = (timeout: 'eventTime' | 'processingTime') => keyed.mapGroupsWithState(Number, { timeout });

async function restart(before: Stream<unknown>, after: Stream<unknown>, options = {}) {
  const config = { checkpointLocation: newFolder() };
  await run(before, config);
  await run(after, { ...config, ...options });
  return (await checkpointOf(config)).query;
}

describe('a restart that does not fit the checkpoint is refused, naming the tool that mends it', () => {
  const EXCLUDE = 'statekeep savepoint .* --exclude-state';
  const MIGRATE = 'statekeep migrate .* --transform';

  test.each([
    ['has the stateful operators', custom({}), custom({}).dropDuplicates(String), EXCLUDE],
    ['has the stateful operators', custom({}), numbers([1]), EXCLUDE],
    ['its kind', custom({}), keyed.mapWithState(Number), EXCLUDE],
    ['its name', custom({ name: 'one' }), custom({ name: 'two' }), EXCLUDE],
    ['its sizeMs', windowed(10), windowed(20), EXCLUDE],
    ['its grouping', windowed(10), keyed.aggregate({ n: count() }), EXCLUDE],
    ['its timeout', timingOut('eventTime'), timingOut('processingTime'), EXCLUDE],
    ['its state schema', keyed.aggregate({ x: count() }), keyed.aggregate({ x: mean(Number) }), MIGRATE],
    ['its aggregate x', keyed.aggregate({ x: sum(Number) }), keyed.aggregate({ x: max(Number) }), MIGRATE],
    ['its state schema', custom({}), custom({ schema: { total: 'string' } }), MIGRATE],
    ['its state schema', custom({ schema: { total: 'number' } }), custom({ schema: { sum: 'number' } }), MIGRATE],
    ['its codec', custom({}), custom({ codec: jsonCodec }), MIGRATE],
    ["a 'queue' source", numbers([1]), stream((async function* () {})()), '--reset-source'],
  ])('%s (%#)', (what, before, after, tool) =>
    expect(restart(before, after)).rejects.toEqual(withCode('INVALID_CONFIG', new RegExp(`${what}.*${tool}`))),
  );

  test('another number of partitions', () =>
    expect(restart(custom({}), custom({}), { partitions: 7 })).rejects.toEqual(
      withCode('INVALID_CONFIG', /has 2 partitions.*statekeep rescale .* --partitions 7/),
    ));
});

describe('a restart may', () => {
  test('leave out the number of partitions, name an operator, and declare an optional field', async () => {
    const schema = { total: 'number', 'note?': 'string' };
    expect(await restart(custom({}), custom({ name: 'totals', schema }), { partitions: undefined })).toMatchObject({
      partitions: 2,
      operators: [{ name: 'totals', schema: { origin: 'declared', key: 'number', value: schema } }],
    });
  });

  test('widen the observed schema', async () => {
    const later = numbers([1], [2])
      .groupByKey(Number)
      .updateStateByKey(() => ({ total: 'many', at: new Date(0), seen: null }));
    const { operators } = await restart(custom({}, { total: 1, seen: new Set() }), later);
    expect(operators[0].schema.value).toEqual({ total: 'any', seen: 'set', 'at?': 'date' });
  });

  test('change between memory and RocksDB', async () => {
    const config = { checkpointLocation: newFolder(), 'rocksdb.localDir': newFolder() };
    const batches = [];
    for (const providerClass of ['memory', 'rocksdb', 'memory', 'rocksdb']) {
      const n = batches.push(['a']);
      expect((await run(wordCounts(batches), { ...config, providerClass })).output.at(-1)).toEqual([{ key: 'a', n }]);
    }
  });

  test('change to a backend elsewhere, which gets the state with its touch times even if that takes two tries', async () => {
    const [checkpointLocation, elsewhere] = [newFolder(), newFolder()];
    const options = { checkpointLocation, stateExpirySecs: 60, clock: () => 5000 };
    const batches = [['a', 'b', 'c', 'd']];
    await run(wordCounts(batches), options);
    const before = await storedEntries({ checkpointLocation });

    let restores = 0;
    const restore = (proceed: () => unknown) => (++restores === 2 ? Promise.reject(new Error('cut off')) : proceed());
    const providerClass = interceptingProvider({ checkpointLocation: elsewhere }, { provider: { restore } });
    await expect(run(wordCounts(batches), { ...options, providerClass })).rejects.toThrow('cut off');
    expect(await storedEntries({ checkpointLocation })).toEqual(before);
    await run(wordCounts(batches), { ...options, providerClass, clock: () => 9000 });
    expect(restores).toBe(3);

    rmSync(`${checkpointLocation}/state`, { recursive: true });
    expect(await storedEntries({ checkpointLocation, providerClass })).toEqual(before);
    const { output } = await run(wordCounts([...batches, ['d']]), { ...options, providerClass });
    expect(output[1]).toEqual([{ key: 'd', n: 2 }]);
  });
});

describe('a checkpoint that a tool wrote', () => {
  const base = { config: {}, partitions: 1, operators: [] };
  async function write(query: Partial<QueryRecord>, batch: object, checkpointLocation = newFolder()) {
    const files = await openCheckpointFiles({ checkpointLocation });
    const record = { batchId: 0, time: 0, offsets: [], watermarks: [], commitIds: {}, ...batch };
    await writeCheckpoint(files, { ...base, id: randomUUID(), ...query }, record);
    return { checkpointLocation, partitions: undefined };
  }

  test('may hold state for any operator, which makes its own timers', async () => {
    const checkpointLocation = newFolder();
    await using provider = await createProvider({ checkpointLocation });
    await provider.restore({}, 1, [{ key: 7, value: 7 }], { commitId: 'written' });
    const stores = [{ name: 'default', derived: false }];
    const operator = {
      id: 0,
      name: 'unknown',
      kind: 'unknown',
      parameters: {},
      schema: { origin: 'observed' },
      stores,
    };
    const commitIds = { [storeLabel({ operatorId: 0, partitionId: 0, storeName: 'default' })]: 'written' };
    const config = await write({ operators: [operator as never] }, { commitIds }, checkpointLocation);

    const { output, query } = await run(numbers([7, 8], [300]).dropDuplicates(Number), config);
    expect(output.flat()).toEqual([8, 300]);
    expect(query.lastProgress!.numKeys).toBe(1);
  });

  test('may hold only a place in the source, which any operators go on from', async () => {
    const config = await write({ source: 'queue' }, { batchId: 4, offsets: [0] });
    const { output } = await run(wordCounts([['a'], ['a']]), { ...config, partitions: 3 });
    expect(output[5]).toEqual([{ key: 'a', n: 1 }]);
  });

  test('may set defaults, but not the backend', async () => {
    const defaults = { stateExpirySecs: 5, strictExpire: true, providerClass: './not-to-be-loaded.js' };
    const config = await write({ defaults, config: { providerClass: defaults.providerClass } }, {});
    await run(wordCounts([['a']]), { ...config, strictExpire: false });
    expect((await checkpointOf(config)).query.config).toEqual({
      providerClass: 'memory',
      stateExpirySecs: 5,
      strictExpire: false,
    });
  });

  test('never replaces one that is there', async () => {
    const { checkpointLocation } = await write({}, {});
    await expect(write({}, {}, checkpointLocation)).rejects.toEqual(withCode('INVALID_ARGUMENT', 'already has'));
  });
});

describe('a folder that is not a whole checkpoint is refused', () => {
  test.each([
    ['log', withCode('INVALID_CONFIG', 'holds state but no log')],
    ['state', withCode('VERSION_NOT_FOUND', 'has lost state')],
  ])('one without its %s', async (part, refusal) => {
    const checkpointLocation = newFolder();
    await run(wordCounts([['a']]), { checkpointLocation });
    rmSync(`${checkpointLocation}/${part}`, { recursive: true });
    await expect(run(wordCounts([['a']]), { checkpointLocation })).rejects.toEqual(refusal);
  });

  test('one whose state another program has replaced', async () => {
    const checkpointLocation = newFolder();
    await run(wordCounts([['a']]), { checkpointLocation });
    await using provider = await createProvider({ checkpointLocation });
    await (await provider.getStore({}, 0, { rewind: true })).commit();
    await expect(run(wordCounts([['a']]), { checkpointLocation })).rejects.toEqual(
      withCode('VERSION_NOT_FOUND', "another commit's"),
    );
  });

  test("Spark's", async () => {
    const checkpointLocation = newFolder();
    mkdirSync(`${checkpointLocation}/offsets`);
    writeFileSync(`${checkpointLocation}/offsets/0`, 'v1');
    await expect(run(wordCounts([]), { checkpointLocation })).rejects.toEqual(withCode('INVALID_CONFIG', 'Spark'));
  });
});

describe('a restart that looks like another query', () => {
  const counts = (batches, keyOf = (row) => row, origin?) =>
    stream({ ...queueSource(batches), origin })
      .groupByKey(keyOf)
      .aggregate({ n: count() });

  test('by its name or what it reads gets a warning, once', async () => {
    const warnings = captureWarnings();
    const checkpointLocation = newFolder();
    for (const [queryName, origin] of [
      ['orders', 'in'],
      ['orders', 'in'],
      ['refunds', 'out'],
      ['refunds', 'out'],
      ['refunds', 'in'],
    ])
      await run(counts([['a']], undefined, origin), { checkpointLocation, queryName });
    expect(warnings).toEqual([
      expect.stringMatching(/was called 'orders', not 'refunds', and read 'in', not 'out'.*--batch 0/),
      expect.stringMatching(/its query read 'out', not 'in'/),
    ]);
  });

  test('by its folder gets a warning', async () => {
    const warnings = captureWarnings();
    const config = { checkpointLocation: newFolder() };
    const [orders, refunds] = [newFolder(), newFolder()];
    writeFileSync(`${orders}/orders.jsonl`, '{"id":1}\n');
    for (const folder of [orders, `${orders}/`, refunds]) await run(stream(fileSource(folder)), config);
    expect(warnings).toEqual([expect.stringContaining(`read '${orders}', not '${refunds}'`)]);
  });

  test.each([
    ['numbers for strings', String, Number, true],
    ['dates for numbers', Number, (n) => new Date(n), true],
    ['an array for a string', String, (n) => [String(n)], true],
    ['a longer array', (n) => ['a', n], (n) => ['a', n, 'b'], true],
    ['another type in an array', (n) => ['a', n], (n) => ['a', String(n)], true],
    ['new keys of the same kind', (n) => ['a', n], (n) => ['b', n], false],
    ['a missing field', (n) => ['a', n], () => ['a', null], false],
    ['null', String, () => null, false],
  ])('with %s as keys', async (_, before, after, warned) => {
    const warnings = captureWarnings();
    const config = { checkpointLocation: newFolder() };
    await run(counts([[1, 2, 3]], before), config);
    await run(counts([[1, 2, 3], [], [1, 2], [4]], after), config);
    expect(warnings).toEqual(warned ? [expect.stringMatching(/keys of operator 0.*stored keys look like/)] : []);
  });
});
