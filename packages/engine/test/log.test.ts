import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { crc32 } from 'node:zlib';
import { openCheckpointFiles } from '@statekeep/checkpoint';
import { foreachBatchSink, queueSource, stream, type Source } from '@statekeep/engine';
import { QueryLog } from '../src/log/query-log';
import { isCheckpoint, listBatches, readCheckpoint } from '../src/log/read-log';
import { newFolder, run, withCode, wordCounts } from './rig';

const upTo = (length: number) => Array.from({ length }, (_, i) => i);

async function newLog(batches: number, options = {}) {
  const checkpointLocation = newFolder();
  const again = (more = {}) =>
    run(wordCounts(Array(batches).fill(['a'])), { checkpointLocation, partitions: 1, ...options, ...more });
  await again();
  const paths = readdirSync(`${checkpointLocation}/log`).map((name) => `${checkpointLocation}/log/${name}`);
  return { files: await openCheckpointFiles({ checkpointLocation }), paths: paths.sort(), again };
}

test('any retained batch can be read', async () => {
  const { files } = await newLog(3);
  expect(await isCheckpoint(files)).toBe(true);
  expect(await listBatches(files)).toEqual({ batchIds: [0, 1, 2], problems: [] });
  expect((await readCheckpoint(files, 1))!.batch).toMatchObject({ batchId: 1, offsets: [1] });
  await expect(readCheckpoint(files, 3)).rejects.toEqual(withCode('VERSION_NOT_FOUND', 'batches 0 to 2'));
  expect(await readCheckpoint(await openCheckpointFiles({ checkpointLocation: newFolder() }), 0)).toBeUndefined();
});

test('it is pruned in step with the state', async () => {
  const { files, paths } = await newLog(42, { minBatchesToRetain: 5 });
  expect(await listBatches(files)).toEqual({ batchIds: [36, 37, 38, 39, 40, 41], problems: [] });
  expect(paths.length).toBeLessThan(2 * (5 + 20));
});

test('it is pruned though each run has only one batch', async () => {
  const config = { checkpointLocation: newFolder(), minBatchesToRetain: 2 };
  for (let n = 1; n <= 21; n++) await run(stream(queueSource(Array(n).fill([]))), config);
  expect(await listBatches(await openCheckpointFiles(config))).toEqual({ batchIds: [19, 20], problems: [] });
  expect(readdirSync(`${config.checkpointLocation}/log`).length).toBeLessThan(3 * 13);
});

describe('starts that commit nothing', () => {
  const QUERY = { id: 'q', config: {}, partitions: 1, operators: [] };
  const claim = (files) => QueryLog.claim(files, () => QUERY);
  const commit = (log, batchId) =>
    log.append({
      batch: { batchId, time: 0, offsets: [batchId], watermarks: [], commitIds: {} },
      partialOffsets: batchId > 0 || undefined,
    });

  async function afterBatches(count: number) {
    const files = await openCheckpointFiles({ checkpointLocation: newFolder() });
    const log = await claim(files);
    for (const batchId of upTo(count)) await commit(log, batchId);
    return { files, log };
  }

  test.each([0, 3])('leave the log bounded, and all %d batches whole', async (count) => {
    const { files } = await afterBatches(count);
    for (let i = 0; i < 25; i++) await claim(files);
    expect((await files.list('log')).length).toBeLessThanOrEqual(count + 9);
    await commit(await claim(files), count);
    expect(await listBatches(files)).toEqual({ batchIds: upTo(count + 1), problems: [] });
    for (const id of upTo(count + 1)) expect((await readCheckpoint(files, id))!.batch!.offsets).toEqual(upTo(id + 1));
  });

  test('keep every earlier owner fenced, and what those write does not count', async () => {
    const { files, log } = await afterBatches(2);
    const owners = [log];
    for (let i = 0; i < 12; i++) owners.push(await claim(files));
    const last = owners.pop()!;
    for (const owner of owners) {
      await expect(owner.confirm()).rejects.toEqual(withCode('FENCED'));
      await expect(commit(owner, 2)).rejects.toEqual(withCode('FENCED'));
    }
    await last.confirm();
    expect(await listBatches(files)).toEqual({ batchIds: [0, 1], problems: [] });
  });

  test('do not let a start that stalled claim the place of an entry that they removed', async () => {
    const { files, log } = await afterBatches(1);
    const create = files.create.bind(files);
    jest.spyOn(files, 'create').mockImplementationOnce(async (...args) => {
      await commit(log, 1);
      for (let i = 0; i < 12; i++) await claim(files);
      return create(...args);
    });
    expect((await claim(files)).entry.batch!.batchId).toBe(1);
  });
});

test('a failed batch can run again when only one version is to be retained', async () => {
  const config = { checkpointLocation: newFolder(), minBatchesToRetain: 1 };
  const sink = foreachBatchSink((_, batchId) => (batchId === 2 ? Promise.reject(new Error('down')) : undefined));
  const query = wordCounts([['a'], ['a'], ['a']]);
  await expect(run(query, { ...config, sink })).rejects.toEqual(withCode('SINK_FAILED'));
  expect((await run(query, config)).output[2]).toEqual([{ key: 'a', n: 3 }]);
});

test('a position that keeps growing is logged whole only now and then, and comes back whole', async () => {
  const source = (end: number): Source<never, number[]> => ({
    name: 'growing',
    merge: (offsets) => offsets.flat(),
    async open({ offsets }) {
      let next = offsets.flat().length;
      expect(offsets.flat()).toEqual(upTo(next));
      return { next: async () => (next < end ? { rows: [], offset: [next++] } : undefined) };
    },
  });
  const checkpointLocation = newFolder();
  for (const end of [55, 125, 126]) await run(stream(source(end)), { checkpointLocation, minBatchesToRetain: 2 });

  const files = await openCheckpointFiles({ checkpointLocation });
  expect((await readCheckpoint(files, 123))!.batch!.offsets.flat()).toEqual(upTo(124));
  const entries = readdirSync(`${checkpointLocation}/log`).map((name) =>
    readFileSync(`${checkpointLocation}/log/${name}`),
  );
  expect(entries.filter((entry) => entry.includes('97,98,99')).length).toBeLessThanOrEqual(2);
  expect((await listBatches(files)).batchIds[0]).toBe(100);
});

describe('damage', () => {
  test('to any byte of the last entry, or its loss of an end, is CORRUPT and names the file', async () => {
    const { files, paths, again } = await newLog(2);
    const last = paths.at(-1)!;
    const whole = readFileSync(last);
    const flipped = upTo(whole.length).map((at) => Buffer.from(whole).fill(whole[at] ^ 2, at, at + 1));
    for (const content of [...flipped.filter((_, at) => at < 30 || at % 20 === 0), whole.subarray(0, -1), '']) {
      writeFileSync(last, content);
      await expect(readCheckpoint(files)).rejects.toEqual(withCode('CORRUPT', last));
    }
    await expect(again()).rejects.toEqual(withCode('CORRUPT', last));
    expect(await listBatches(files)).toEqual({ batchIds: [0], problems: [expect.stringContaining(last)] });
    expect((await readCheckpoint(files, 0))!.batch!.batchId).toBe(0);
  });

  test('to earlier entries is listed, and does not stop a query', async () => {
    const { files, paths, again } = await newLog(2);
    writeFileSync(paths[0], 'scribble');
    rmSync(paths[1]);
    expect((await listBatches(files)).problems).toEqual([
      expect.stringContaining(`${paths[1]} is missing`),
      expect.stringContaining(`${paths[0]} is damaged`),
    ]);
    await expect(again()).resolves.toBeDefined();
  });

  test('is told from a newer format', async () => {
    const { paths, again } = await newLog(1);
    writeFileSync(paths.at(-1)!, `statekeep-log 3 ${crc32('3new').toString(16).padStart(8, '0')}\nnew`);
    await expect(again()).rejects.toEqual(withCode('UNSUPPORTED_FORMAT', 'Upgrade'));
  });
});
