import { readFileSync } from 'node:fs';
import path from 'node:path';
import fc from 'fast-check';
import { Cursor } from '../src/bytes/cursor';
import { Malformed, Unsupported } from '../src/bytes/errors';
import { codecNamed, decompress } from '../src/compression/codecs';
import { parseMetadata } from '../src/operators/metadata-file';
import { formatSchemaFile, parseSchemaFile } from '../src/operators/schema-file';
import { parseDdl } from '../src/rows/ddl';
import { compressRecords, readRecords } from '../src/state/records';
import { rocksDbProvider } from '../src/state/rocksdb/provider';
import { plainEncoding } from '../src/state/rocksdb/row-encoding';
import { listTables } from '../src/state/rocksdb/snapshot';
import { readTable } from '../src/state/rocksdb/table-reader';
import { writeTable } from '../src/state/rocksdb/table-writer';
import { describeWithSamples, filesIn, sample } from './checkpoints';

// Fake checksums, which always match, let the damage through to the parsers behind them.
jest.mock('@node-rs/crc32', () => ({ crc32c: () => 0 }));

const RUNS = Number(process.env.STATEKEEP_FUZZ_RUNS ?? 500);
/** The largest window that a sound zstd frame may ask for, and some room. */
const MAX_ALLOCATION = 2 ** 28;

/** "0 squared is 0, 1 squared is 1, …" up to 29, through `zstd -1`. */
const ZSTD_FRAME = [
  'KLUv/QBIdQUAAksZFaAlSQegzT/+Q1WF34RsspvkHPU/a49T+qaQvirpI0J9o9RHZPRVR9+U6eNMnxDTRxL4pgJflfLRKN8oHxVf',
  'EflmyMfyCUHBx1JvqLwa8kigNzoecV4Jb/rIJx4EBgggGBQMDIsdAOAo4CjgKOAo4CjgKOAo4ChwlKAdBWhH8dlReHYUnR0aZ7K2',
  'mVxmdhSYHbpl5FKTK4DTgNOA04DTNDkNOAI4AjhyuLkE',
].join('');

const LIES = ['00', '01', '80', 'ff', '7fffffff', 'ffffff7f', 'ffffffff', 'ffffffff0f'].map((hex) =>
  Buffer.from(hex, 'hex'),
);
const edits = fc.array(
  fc.noBias(fc.tuple(fc.nat(), fc.oneof(fc.constantFrom(...LIES), fc.uint8Array({ minLength: 1, maxLength: 4 })))),
  { minLength: 1, maxLength: 3 },
);

function fuzz(sound: Buffer, parse: (bytes: Buffer) => unknown) {
  const isRefused = (bytes: Buffer) => {
    const before = process.memoryUsage().arrayBuffers;
    try {
      parse(bytes);
      return false;
    } catch (error) {
      if (error instanceof Malformed || error instanceof Unsupported) return true;
      throw error;
    } finally {
      expect(process.memoryUsage().arrayBuffers - before).toBeLessThan(MAX_ALLOCATION);
    }
  };
  expect(isRefused(sound)).toBe(false);
  const changed = fc.property(edits, (changes) => {
    const bytes = Buffer.from(sound);
    for (const [at, lie] of changes) Buffer.from(lie).copy(bytes, at % bytes.length);
    isRefused(bytes);
  });
  fc.assert(changed, { seed: 3, numRuns: RUNS });
  const cut = fc.property(fc.nat(sound.length - 1), (length) => isRefused(sound.subarray(0, length)));
  fc.assert(cut, { seed: 4, numRuns: RUNS / 5 });
}

const entries = Array.from({ length: 40 }, (_, at) => {
  const bytes = Buffer.from(`key ${String(at).padStart(4)}${'value '.repeat(at)}`);
  return { bytes, keyAt: 0, keyEnd: 8, valueAt: 8, valueEnd: bytes.length };
});
const records = (bytes: Buffer) => [...readRecords(Cursor.over(decompress(bytes)))];

describe('damaged bytes are read or refused, with no huge allocation, in', () => {
  test.each(['lz4', 'snappy', 'zstd'])('records compressed with %s', async (name) => {
    fuzz(await compressRecords([entries.slice(0, 8)], codecNamed(name)!), records);
  });

  test('a zstd frame that is really compressed', () => {
    fuzz(Buffer.from(ZSTD_FRAME, 'base64'), (bytes) => [...decompress(bytes)]);
  });

  test('a table', () => fuzz(writeTable(entries), (bytes) => [...readTable(bytes)]));

  test('a schema file', () => {
    const schema = parseDdl('a MAP<STRING, ARRAY<DECIMAL(20,1)>>, b STRUCT<c: INT>');
    fuzz(formatSchemaFile({ key: schema, value: schema }), parseSchemaFile);
  });
});

describeWithSamples("damage to Spark's own files is read or refused in", () => {
  const file = (pattern: RegExp) => {
    const folder = sample('checkpoint-v2-rocksdb-limit');
    return readFileSync(
      path.join(
        folder,
        filesIn(folder).findLast((name) => pattern.test(name))!,
      ),
    );
  };

  test('a table', () => fuzz(file(/\.sst$/), (bytes) => [...readTable(bytes)]));
  test('a zip', () => fuzz(file(/\.zip$/), listTables));
  test('operator metadata', () => fuzz(file(/_metadata\/metadata$/), parseMetadata));
  test('a changelog with its lineage', () => {
    const plain = Buffer.concat([...decompress(file(/\.changelog$/))]);
    fuzz(plain, (bytes) => [...rocksDbProvider(plainEncoding).readDelta(bytes).pages]);
  });
});
