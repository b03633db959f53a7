import { readFileSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { openCheckpointFiles } from '@statekeep/checkpoint';
import fc from 'fast-check';
import { ByteSink } from '../src/bytes/byte-sink';
import { lz4 } from '../src/compression/lz4';
import { isSparkCheckpoint } from '../src/for-tools';
import { REMOVED } from '../src/state/entry';
import { liveEntries } from '../src/state/rocksdb/merge-tables';
import {
  copyOf,
  counts,
  filesIn,
  lastBatch,
  made,
  open,
  putFiles,
  putLogs,
  rowsOf,
  sorted,
  stateIn,
  STRICT,
  useFolders,
} from './checkpoints';

const newFolder = useFolders();
const PROVIDER = 'spark.sql.streaming.stateStore.providerClass';
const ROCKSDB = { [PROVIDER]: 'org.apache.spark.sql.execution.streaming.state.RocksDBStateStoreProvider' };
const INTS = { keySchema: 'k INT', valueSchema: 'v INT' };

/** Pairs of an INT key and an INT value, or null to remove the key. */
type Write = [number, number | null];

function deltaOf(writes: Write[]): Buffer {
  const sink = new ByteSink();
  const row = (value: number) => sink.intBE(16, 4).uintLE(0, 8).uintLE(value, 8);
  for (const [key, value] of writes) {
    row(key);
    if (value === null) sink.intBE(-1, 4);
    else row(value);
  }
  return Buffer.concat([lz4.compressBlock(sink.intBE(-1, 4).view()), lz4.trailer]);
}

function history(batches: Write[][], conf = {}): string {
  const folder = putLogs(newFolder(), { 'spark.sql.shuffle.partitions': '1', ...conf }, batches.length - 1);
  return putFiles(
    folder,
    Object.fromEntries(batches.map((writes, id) => [`state/0/0/${id + 1}.delta`, deltaOf(writes)])),
  );
}

const asRows = (pairs: Iterable<Write>) =>
  sorted([...pairs].map(([k, v]) => ({ key: { k }, value: v === null ? undefined : { v }, partition: 0 })));

describe('versions', () => {
  test('match a model, from deltas, snapshots or both', async () => {
    const writes = fc.array(fc.tuple(fc.nat(40), fc.option(fc.nat(3), { freq: 3 })), { maxLength: 60, size: 'max' });
    const batch = fc.record({ writes, kept: fc.constantFrom('delta', 'snapshot', 'both') });
    const property = fc.asyncProperty(fc.array(batch, { minLength: 1, maxLength: 5 }), async (batches) => {
      const folder = history(batches.map(({ writes }) => writes));
      let before = new Map<number, number | null>();
      for (const [id, { writes, kept }] of batches.entries()) {
        const after = new Map([...new Map([...before, ...writes])].filter(([, value]) => value !== null));
        if (kept !== 'delta') putFiles(folder, { [`state/0/0/${id + 1}.snapshot`]: deltaOf([...after]) });
        if (kept === 'snapshot') rmSync(path.join(folder, `state/0/0/${id + 1}.delta`));
        const net = [...new Map(writes)].filter(([k, v]) => kept !== 'snapshot' || (before.get(k) ?? null) !== v);

        const [operator] = (await (await open(folder, INTS)).batch(id)).operators;
        expect(await rowsOf(operator)).toEqual(asRows(after));
        expect(await rowsOf(operator, 0, 'changes')).toEqual(asRows(net));
        before = after;
      }
    });
    await fc.assert(property, { seed: 5, numRuns: 30 });
  });

  test('take the last write of a key, however far apart its writes are', async () => {
    const writes = Array.from({ length: 3000 }, (_, at): Write => [at % 1100, at % 7 ? at : null]);
    const [operator] = (await lastBatch(history([writes]), INTS)).operators;
    expect(await rowsOf(operator, 0, 'changes')).toEqual(asRows(new Map(writes)));
  });

  test('that were not committed are ignored', async () => {
    const folder = history([[[1, 1]], [[1, 2]]]);
    rmSync(path.join(folder, 'commits/1'));
    expect(await stateIn(folder, INTS)).toEqual([{ key: { k: 1 }, value: { v: 1 } }]);
    await expect((await open(folder)).batch(1)).rejects.toMatchObject({ code: 'VERSION_NOT_FOUND' });
    rmSync(path.join(folder, 'commits/0'));
    await expect(lastBatch(folder)).rejects.toThrow('has no committed batch');
  });

  test('in tables go by sequence number, whichever table has them', () => {
    const puts = fc.array(
      fc.record({
        key: fc.string({ unit: fc.constantFrom('a', 'b'), maxLength: 2 }),
        removed: fc.boolean(),
        table: fc.nat(4),
      }),
    );
    const property = fc.property(puts, (history) => {
      const entries = history.map(({ key, removed, table }, sequence) => {
        const { length } = key;
        const place = { keyAt: 0, keyEnd: length, valueAt: removed ? REMOVED : length, valueEnd: length };
        return { key, table, sequence, bytes: Buffer.from(key), ...place };
      });
      const ordered = entries.toSorted((a, b) => a.bytes.compare(b.bytes) || b.sequence - a.sequence);
      const tables = [0, 1, 2, 3, 4].map((number) => ordered.filter(({ table }) => table === number).values());
      const newest = new Map(entries.map((entry) => [entry.key, entry]));
      expect([...liveEntries(tables)]).toEqual(ordered.filter((e) => newest.get(e.key) === e && e.valueAt !== REMOVED));
    });
    fc.assert(property, { seed: 6 });
  });
});

describe('damage', () => {
  const corrupt = (file: string) => ({ code: 'CORRUPT', message: expect.stringContaining(file) });

  test.each([
    ['hdfs', {}],
    ['rocksdb', ROCKSDB],
  ])('to any file of the %s provider is CORRUPT, by name, with no side files to help', async (_, conf) => {
    const source = await made(newFolder(), counts(20), { conf: { ...STRICT, ...conf }, partitions: 1 });
    const names = filesIn(source).filter((name) => !name.endsWith('.crc'));
    expect(names.length).toBeGreaterThan(4);
    for (const name of names) {
      const folder = copyOf(source, newFolder(), (other) => names.includes(other));
      const file = path.join(folder, name);
      truncateSync(file, readFileSync(file).length >> 1);
      if (name !== 'metadata') await expect(stateIn(folder)).rejects.toMatchObject(corrupt(file));
      expect(await (await open(folder)).verify()).toMatchObject({ problems: [{ file }], lastWholeBatchId: undefined });
    }
  });

  test.each(['.1.snapshot.crc', '1.snapshot.crc'])('that a codec cannot see is caught by %s', async (side) => {
    const conf = { ...STRICT, 'spark.sql.streaming.stateStore.compression.codec': 'zstd' };
    const source = await made(newFolder(), counts(1), { conf, partitions: 1 });
    const folder = copyOf(source, newFolder(), (name) => !name.endsWith('.crc') || name.endsWith(`/${side}`));
    const file = path.join(folder, 'state/0/0/1.snapshot');
    writeFileSync(file, readFileSync(file, 'latin1').replace('e 0', 'e 1'), 'latin1');
    await expect(stateIn(folder)).rejects.toMatchObject(corrupt(`${file} does not match its checksum in ${side}`));
  });

  test('to a delta spoils the batches up to the next snapshot', async () => {
    const folder = history([[[1, 1]], [[2, 2]], [[3, 3]], [[4, 4]]]);
    const file = path.join(folder, 'state/0/0/2.delta');
    rmSync(file);
    await expect(stateIn(folder, INTS)).rejects.toMatchObject(corrupt(file));
    expect(await (await open(folder)).verify()).toMatchObject({
      problems: [{ file }],
      lastWholeBatchId: 0,
      withoutSchema: [0],
    });
    putFiles(folder, { 'state/0/0/3.snapshot': deltaOf([[3, 3]]) });
    expect(await (await open(folder)).verify()).toMatchObject({ problems: [{ file }], lastWholeBatchId: 3 });
  });

  test('that loses whole partitions is not taken for a smaller operator', async () => {
    const folder = copyOf(
      await made(newFolder(), counts(20)),
      newFolder(),
      (name) => !/^state\/0\/[12]|schema/.test(name),
    );
    await expect(stateIn(folder, { keySchema: 'a STRING, b INT', valueSchema: 'c BIGINT' })).rejects.toMatchObject(
      corrupt('state/0/1/1.delta'),
    );
  });

  test('that loses an operator is reported', async () => {
    const folder = putFiles(putLogs(newFolder(), {}), { 'state/1/0/1.delta': deltaOf([]) });
    expect(await (await open(folder)).verify()).toMatchObject({
      problems: [{ file: path.join(folder, 'state/0') }],
      lastWholeBatchId: undefined,
    });
  });

  test('that puts keys in the wrong partition is reported', async () => {
    const source = await made(newFolder(), counts(20));
    const folder = copyOf(path.join(source, 'state/0/1'), path.join(source, 'state/0/2'));
    expect((await (await open(source)).verify()).problems).toEqual([
      { file: path.join(folder, '1.snapshot'), problem: expect.stringMatching(/née.*belongs in partition 1/) },
    ]);
  });

  test('to a side file of the logs stops only verify, since people edit those', async () => {
    const folder = await made(newFolder(), counts(3));
    const file = path.join(folder, 'offsets/0');
    writeFileSync(file, readFileSync(file, 'utf8').replace('"logOffset":0', '"logOffset":1'));
    expect(await stateIn(folder)).toHaveLength(3);
    expect((await (await open(folder)).verify()).problems).toMatchObject([{ file }]);
  });
});

describe('what is not supported is refused by name:', () => {
  const metadata = (operatorName) =>
    `v2\n${JSON.stringify({ operatorInfo: { operatorName }, stateStoreInfo: [{ storeName: 'default' }] })}`;

  test.each([
    ['Avro state encoding', { 'spark.sql.streaming.stateStore.encodingFormat': 'avro' }, {}],
    ['row checksums', { 'spark.sql.streaming.stateStore.rowChecksum.enabled': 'true' }, {}],
    ['com.example.Provider', { [PROVIDER]: 'com.example.Provider' }, {}],
    ['transformWithStateExec', {}, { 'state/0/_metadata/v2/0': metadata('transformWithStateExec') }],
    [
      'join format 3',
      { 'spark.sql.streaming.join.stateFormatVersion': '3' },
      { 'state/0/_metadata/v2/0': metadata('symmetricHashJoin') },
    ],
    ['the lzf codec', {}, { 'state/0/0/1.delta': 'ZV\0\0\0' }],
    ['commit log v3', {}, { 'commits/0': 'v3\n{}' }],
  ])('%s', async (name, conf, files) => {
    await expect(stateIn(putFiles(history([[[1, 1]]], conf), files), INTS)).rejects.toMatchObject({
      code: 'UNSUPPORTED_FORMAT',
      message: expect.stringContaining(name),
    });
  });
});

test("a folder is Spark's if its logs look it", async () => {
  const isSpark = async (folder) => isSparkCheckpoint(await openCheckpointFiles({ checkpointLocation: folder }));
  expect(await isSpark(putFiles(history([[]]), { 'offsets/0': '' }))).toBe(true);
  expect(await isSpark(putFiles(newFolder(), { 'offsets/0': '{}', metadata: '{"id":"a"}' }))).toBe(false);
  expect(await isSpark(newFolder())).toBe(false);
});
