import { mkdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { openCheckpointFiles } from '@statekeep/checkpoint';
import { foreachBatchSink, queueSource, stream } from '@statekeep/engine';
import { inspect, migrate, read, rescale, savepoint, verify } from '@statekeep/tools';
import { readCheckpoint } from '../../engine/src/log/read-log';
import { FileShuffle } from '../src/formats/file-shuffle';
import { all, besides, checkpointOf, counting, digestOf, newPath, run, stateOf, withCode } from './rig';

const BATCHES = [['a', 'b'], ['a', 'c'], ['a']];
const withoutPartitions = async (...args: Parameters<typeof read>) =>
  (await all(read(...args))).map((row) => JSON.stringify({ ...row, partition: undefined })).sort();

describe('savepoint', () => {
  test.each(['memory', 'rocksdb'])(
    'of an earlier batch shares nothing, and a query on %s goes on from it',
    async (providerClass) => {
      const source = await checkpointOf(counting(BATCHES));
      const { location, batchId } = await savepoint(source, newPath(), { batch: 1 });
      expect([batchId, besides(location)]).toEqual([1, ['checkpoint']]);
      expect((await inspect(location)).details.id).not.toBe((await inspect(source)).details.id);
      rmSync(source, { recursive: true });
      const output = await run(counting(BATCHES), location, { providerClass, 'rocksdb.localDir': newPath('local') });
      expect(Object.entries(output)).toEqual([['2', [['a', 3]]]]);
    },
  );

  test('without state keeps the place in the source, and takes any operators', async () => {
    const { location } = await savepoint(await checkpointOf(counting(BATCHES)), newPath(), { excludeState: true });
    const other = stream(queueSource([...BATCHES, ['a', 'a']])).dropDuplicates((word) => word);
    expect(Object.entries(await run(other, location, { partitions: 5 }))).toEqual([['3', ['a']]]);
  });

  test('remembers what its source read, unless that is reset', async () => {
    const source = await checkpointOf(stream({ ...queueSource(BATCHES), origin: 'words' }));
    const copies = [await savepoint(source, newPath()), await savepoint(source, newPath(), { resetSource: true })];
    const found = await Promise.all(copies.map(({ location }) => inspect(location)));
    expect(found.map(({ details }) => details.origin)).toEqual(['words', undefined]);
  });

  test('records settings for the query, and refuses those that it could not honour', async () => {
    const source = await checkpointOf(counting(BATCHES));
    const set = { 'spark.sql.streaming.stateStore.stateExpirySecs': '60' };
    const { location } = await savepoint(source, newPath(), { set });
    await run(counting([...BATCHES, ['d']]), location);
    expect((await inspect(location)).operators[0].stores[0]).toMatchObject({
      numKeys: 4,
      expiry: { stateExpirySecs: 60 },
    });
    for (const key of ['providerClass', 'redis.password', 'spark.sql.shuffle.partitions'])
      await expect(savepoint(source, newPath(), { set: { [key]: '5' } })).rejects.toEqual(
        withCode('INVALID_ARGUMENT', key),
      );
    await expect(savepoint(source, newPath(), { set: { stateExpirySecs: 'soon' } })).rejects.toEqual(
      withCode('INVALID_CONFIG'),
    );
  });

  test('keeps a batch that was begun, so that it runs again with the same input and time', async () => {
    const source = await checkpointOf(counting(BATCHES.slice(0, 2)));
    const sink = foreachBatchSink(() => Promise.reject(new Error('down')));
    await expect(run(counting(BATCHES), source, { sink, clock: () => 7000 })).rejects.toThrow('down');
    const { location } = await rescale(source, newPath(), { partitions: 3 });
    expect(await stateOf(location)).toEqual({ a: 2, b: 1, c: 1 });
    const { open } = (await readCheckpoint(await openCheckpointFiles({ checkpointLocation: location })))!;
    expect(open).toEqual({ batchId: 2, time: 7000, offset: 2 });
  });
});

describe('rescale', () => {
  const words = Array.from({ length: 1500 }, (_, i) => `w${i}`);

  test.each([1, 7])('to %i keeps values, touch times, expiry and timeouts', async (partitions) => {
    const batches = [words, words.slice(0, 100)];
    const options = { stateExpirySecs: 100, strictExpire: true };
    const source = await checkpointOf(counting(batches.slice(0, 1), { timeout: 5000 }), options);
    await run(counting(batches, { timeout: 5000 }), source, { ...options, clock: () => 4000 });
    const before = digestOf(source);

    const { location } = await rescale(source, newPath(), { partitions });
    for (const store of ['default', 'timers'])
      expect(await withoutPartitions(location, { store })).toEqual(await withoutPartitions(source, { store }));
    expect(await verify(location)).toMatchObject({ ok: true });
    expect((await inspect(location)).operators).toMatchObject([{ partitions, stores: [{ expiry: options }, {}] }]);
    expect(digestOf(source)).toBe(before);

    await run(counting(batches, { timeout: 5000 }), location, { ...options, clock: () => 6001 });
    expect(Object.keys(await stateOf(location)).sort()).toEqual(words.slice(0, 100).sort());
  });

  test.each([0, 1.5, 10_001, undefined])('refuses %p partitions', async (partitions) => {
    const refused = rescale(await checkpointOf(counting(BATCHES)), newPath(), { partitions: partitions! });
    await expect(refused).rejects.toEqual(withCode('INVALID_ARGUMENT', 'partitions'));
  });

  test("gives each partition's records back in order, from more than it holds in memory", async () => {
    const scratch = newPath();
    mkdirSync(scratch);
    await using shuffle = await FileShuffle.open(scratch);
    for (let i = 0; i < 250; i++) {
      shuffle.add(i % 3, Buffer.alloc(100_000, i));
      await shuffle.drain();
    }
    const records = (await all(shuffle.read(1))).flat();
    expect(records.map((record) => [record.length, record[0], record.at(-1)])).toEqual(
      Array.from({ length: 83 }, (_, i) => [100_000, 3 * i + 1, 3 * i + 1]),
    );
  });
});

describe('a target', () => {
  let source: string;
  beforeAll(async () => (source = await checkpointOf(counting(BATCHES))));

  test.each([mkdirSync, (file: string) => writeFileSync(file, ''), (link: string) => symlinkSync('nowhere', link)])(
    'that exists is refused (%#)',
    async (make) => {
      const target = newPath();
      make(target);
      await expect(savepoint(source, target)).rejects.toEqual(withCode('INVALID_ARGUMENT', 'already exists'));
      expect(besides(target)).toEqual(['checkpoint']);
    },
  );

  test('in the source is refused, through a link too', async () => {
    const link = newPath('link');
    symlinkSync(source, link);
    for (const target of [source, `${source}/a/b`, `${link}/copy`])
      await expect(savepoint(source, target)).rejects.toEqual(withCode('INVALID_ARGUMENT', 'lies in it'));
  });

  test('goes to only one of two tools that race', async () => {
    const target = newPath();
    const outcomes = await Promise.allSettled(
      [3, 5].map((partitions) => rescale(source, target, { partitions, onWarning() {} })),
    );
    expect(outcomes.map(({ status }) => status).sort()).toEqual(['fulfilled', 'rejected']);
    expect([besides(target), (await verify(target)).ok]).toEqual([['checkpoint'], true]);
  });

  test('is not left by a tool that is cancelled, at any step', async () => {
    for (let step = 1; ; step++) {
      const [target, controller] = [newPath(), new AbortController()];
      let seen = 0;
      const onProgress = () => ++seen === step && controller.abort(new Error('enough'));
      const options = { signal: controller.signal, onProgress, transform: (entry: never) => entry };
      const error = await migrate(source, target, options).then(
        () => undefined,
        (reason) => reason,
      );
      if (error === undefined) return expect(step).toBeGreaterThan(4);
      expect([error.message, besides(target)]).toEqual(['enough', []]);
    }
  });
});
