import { mkdirSync, readFileSync, rmSync } from 'node:fs';
import path from 'node:path';
import { openCheckpointFiles } from '@statekeep/checkpoint';
import {
  COUNTS,
  counts,
  filesIn,
  FORMAT_2,
  lastBatch,
  made,
  open,
  putFiles,
  putLogs,
  rewrite,
  sorted,
  stateIn,
  STRICT,
  useFolders,
} from './checkpoints';

const newFolder = useFolders();
const CODEC = 'spark.sql.streaming.stateStore.compression.codec';
const DEFAULT_STORE = { operatorId: 0, storeName: 'default' };
const visible = (folder: string) => filesIn(folder).filter((name) => !name.endsWith('.crc'));

describe('a copy', () => {
  test.each([
    { [CODEC]: 'snappy' },
    { [CODEC]: 'org.apache.spark.io.ZStdCompressionCodec' },
    { providerClass: 'rocksdb' },
  ])('with %j has the same rows, over many blocks', async (conf) => {
    const rows = counts(12_000);
    const target = newFolder();
    await rewrite(await made(newFolder(), rows), target, { conf, partitions: 1 });
    expect(JSON.stringify(await stateIn(target))).toBe(JSON.stringify(sorted(rows)));
    expect(await (await open(target)).verify()).toMatchObject({ problems: [], lastWholeBatchId: 0 });
  });

  test('without state has empty partitions to resume from', async () => {
    const target = newFolder();
    await rewrite(await made(newFolder(), counts(9)), target, { excludeState: true, partitions: 2 });
    expect((await lastBatch(target)).operators[0].partitions).toBe(2);
    expect(await stateIn(target)).toEqual([]);
  });

  test('refuses a target that is a checkpoint', async () => {
    const source = await made(newFolder(), counts(1));
    await expect(rewrite(source, source, {})).rejects.toThrow('already holds a checkpoint');
  });

  test.each([
    [{ conf: { 'spark.sql.streaming.aggregation.stateFormatVersion': '1' } }, 'cannot just be set'],
    [{ conf: { 'redis.password': 'secret' } }, 'Spark does not record "redis.password"'],
    [{ conf: { 'spark.sql.shuffle.partition': '8' } }, 'Check its spelling'],
    [{ conf: { providerClass: 'redis' } }, 'Use hdfs or rocksdb'],
    [{ conf: { [CODEC]: 'lzf' } }, 'Set it to lz4, snappy or zstd'],
    [{ partitions: 0 }, 'whole number from 1'],
    [{ partitions: 1.5 }, 'whole number from 1'],
    [{ stateFormat: 2 as const }, 'nothing to convert'],
    [{ replace: { ...DEFAULT_STORE, storeName: 'other', rows: [] } }, 'has no store "other"'],
    [{ replace: { ...DEFAULT_STORE, operatorId: 1, rows: [] } }, 'To add it, give --key-schema'],
  ])('refuses %j before it writes anything', async (changes, message) => {
    const target = newFolder();
    mkdirSync(target);
    await expect(rewrite(await made(newFolder(), counts(1)), target, changes)).rejects.toThrow(message);
    expect(filesIn(target)).toEqual([]);
  });
});

describe('the logs of a savepoint', () => {
  async function savepointOf(batchId: number, files: Record<string, string>, pruned: string[] = []) {
    const source = putFiles(putLogs(newFolder(), {}, 11), files);
    mkdirSync(path.join(source, 'sources/1/empty'), { recursive: true });
    for (const name of pruned) rmSync(path.join(source, name));
    const target = newFolder();
    await (
      await (await open(source)).batch(batchId)
    ).writeTo(await openCheckpointFiles({ checkpointLocation: target }));
    return target;
  }
  const fileLog = (...names: string[]) => Object.fromEntries(names.map((name) => [`sources/0/${name}`, 'v1']));

  test("end at its batch, and so does a file source's", async () => {
    const target = await savepointOf(1, { ...fileLog('0', '1', '2', '9.compact'), 'sources/1/own/7': 'kept' });
    expect(visible(target)).toEqual([
      ...['commits/1', 'metadata', 'offsets/0', 'offsets/1'],
      ...['sources/0/0', 'sources/0/1', 'sources/1/own/7'],
    ]);
  });

  test('keep all that a file source has seen, where only a later entry remembers it', async () => {
    const target = await savepointOf(8, fileLog('7', '8', '9.compact', '10'));
    expect(visible(path.join(target, 'sources/0'))).toEqual(['10', '7', '8', '9.compact']);
  });

  test('have the batch before, also when Spark has pruned it', async () => {
    const target = await savepointOf(1, {}, ['offsets/0', 'commits/0']);
    expect(readFileSync(path.join(target, 'offsets/0'), 'utf8')).toMatch(/"logOffset":1}$/);
  });
});

describe('new rows', () => {
  test('can have a new schema, which is recorded', async () => {
    const target = newFolder();
    const rows = [{ key: { id: '1' }, value: { tags: ['a'] } }];
    const schemas = { keySchema: 'id BIGINT', valueSchema: 'tags ARRAY<STRING>' };
    await rewrite(await made(newFolder(), counts(9)), target, {
      replace: { ...DEFAULT_STORE, ...schemas, rows: [rows] },
    });
    expect(await stateIn(target)).toEqual(rows);
  });

  test('are refused where the logs name no count or a foreign provider', async () => {
    const replace = { ...DEFAULT_STORE, ...COUNTS, rows: [counts(1)] };
    await expect(rewrite(putLogs(newFolder(), {}), newFolder(), { replace })).rejects.toThrow('Give --partitions');
    const foreign = putLogs(newFolder(), { 'spark.sql.streaming.stateStore.providerClass': 'com.example.Provider' });
    await expect(rewrite(foreign, newFolder(), { replace, partitions: 2 })).rejects.toThrow('com.example.Provider');
  });

  test('are refused by line, or by key if they have none', async () => {
    const [a, b] = counts(2);
    const source = await made(newFolder(), []);
    const write = (rows) => {
      const refuse = (line, problem) => new Error(`${line}: ${problem}`);
      return rewrite(source, newFolder(), { replace: { ...DEFAULT_STORE, rows: [rows], refuse } });
    };
    await expect(
      write([
        { ...a, line: 3 },
        { ...b, line: 5 },
        { key: { ...a.key, n: '0' }, value: b.value, line: 8 },
      ]),
    ).rejects.toThrow('8: its key is also on line 3');
    await expect(write([{ key: a.key, value: {}, line: 4 }])).rejects.toThrow('4: value.count is missing');
    await expect(write([a, b, b])).rejects.toThrow(/n: 1 } cannot be written: another row has the same key/);
  });
});

describe('partition columns', () => {
  const byName = (length: number) =>
    made(newFolder(), counts(length), { conf: FORMAT_2, schemas: { ...COUNTS, partitionColumns: ['name'] } });

  test('are found where a query repartitioned by part of the key', async () => {
    const target = newFolder();
    const written = await rewrite(await byName(50), target, { partitions: 5 });
    expect(written).toMatchObject({ partitionColumns: { 0: ['name'] }, conf: expect.not.objectContaining(STRICT) });
    expect((await (await open(target, { partitionColumns: ['name'] })).verify()).problems).toEqual([]);
    expect((await (await open(target, { partitionColumns: ['name', 'n'] })).verify()).problems).not.toEqual([]);
  });

  test.each([
    [['n'], 'Hashing (n) does not put the rows'],
    [['nope'], 'no partition column "nope". It has name, n'],
  ])('%j are refused', async (partitionColumns, message) => {
    await expect(rewrite(await byName(50), newFolder(), { partitions: 5 }, { partitionColumns })).rejects.toThrow(
      message,
    );
  });

  test('are asked for where several fit and the whole key does not', async () => {
    const rows = Array.from({ length: 20 }, (_, n) => ({ key: { a: n, b: n }, value: { count: 1 } }));
    const schemas = { ...COUNTS, keySchema: 'a INT, b INT', partitionColumns: ['a'] };
    await expect(
      rewrite(await made(newFolder(), rows, { conf: FORMAT_2, schemas }), newFolder(), { partitions: 5 }),
    ).rejects.toThrow(/\(a\) and \(b\) fit them equally well.*--partition-columns/);
  });

  test('that one partition cannot reveal are fixed as the whole key', async () => {
    const single = newFolder();
    await rewrite(await byName(50), single, { partitions: 1 });
    expect((await rewrite(single, newFolder(), { partitions: 4 })).conf).toMatchObject(STRICT);
  });

  test('become the whole key when strict distribution is set', async () => {
    const target = newFolder();
    await rewrite(await byName(50), target, { conf: STRICT });
    expect(await stateIn(target)).toEqual(sorted(counts(50)));
    expect((await (await open(target)).verify()).problems).toEqual([]);
  });

  test('cannot be chosen where Spark always hashes the whole key', async () => {
    const source = await made(newFolder(), counts(9), { partitions: 1 });
    await expect(rewrite(source, newFolder(), { partitions: 2 }, { partitionColumns: ['n'] })).rejects.toThrow(
      'by nothing else',
    );
  });
});

describe('state format 2', () => {
  const format1 = (valueSchema: string, value: object) =>
    made(newFolder(), [{ key: { id: 'a' }, value }], {
      conf: STRICT,
      schemas: { keySchema: 'id STRING', valueSchema },
    });

  test('keeps all 8 bytes of a timeout that format 1 declares as an int', async () => {
    const source = await format1('n INT, timeoutTimestamp INT', { n: 1, timeoutTimestamp: '1700000000000' });
    expect(readFileSync(path.join(source, 'state/0/0/_metadata/schema'), 'utf8')).toContain(
      '"timeoutTimestamp","type":"integer"',
    );
    const target = newFolder();
    expect((await rewrite(source, target, { stateFormat: 2 })).conf).toMatchObject(FORMAT_2);
    expect((await stateIn(target))[0].value).toEqual({ groupState: { n: 1 }, timeoutTimestamp: '1700000000000' });
    expect(readFileSync(path.join(target, 'state/0/0/_metadata/schema'), 'utf8')).toContain(
      '"timeoutTimestamp","type":"long","nullable":true',
    );
  });

  test('asks what an operator is when only its schema looks like an aggregation', async () => {
    const source = await format1('page STRING, n INT', { page: 'b', n: 1 });
    await expect(rewrite(source, newFolder(), { stateFormat: 2 })).rejects.toThrow('--operator-name');
    const target = newFolder();
    await rewrite(source, target, { stateFormat: 2 }, { name: 'flatMapGroupsWithState' });
    expect((await stateIn(target))[0].value).toEqual({ groupState: { page: 'b', n: 1 } });
  });

  test('renumbers the buffers that shared a name with the key', async () => {
    const target = newFolder();
    await rewrite(await format1('id STRING, id INT', { id: 'a', id_2: 7 }), target, { stateFormat: 2 });
    expect((await stateIn(target))[0].value).toEqual({ id: 7 });
  });
});
