import { Cursor } from '../bytes/cursor';
import { Malformed, parsingEach } from '../bytes/errors';
import type { CompressionCodec } from '../compression/codec';
import { decompress } from '../compression/codecs';
import { inPages, REMOVED, type RawEntry } from './entry';
import type { Provider } from './provider';
import { compressRecords, readRecords, readRecordsBackwards } from './records';

/** Spark's default provider. The codec matters only for writing. */
export function hdfsProvider(codec: () => CompressionCodec): Provider {
  return {
    snapshotExtension: 'snapshot',
    deltaExtension: 'delta',

    async *readSnapshot(files, path) {
      const file = files.locate(path);
      for (const entries of parsingEach(file, snapshotPages(await files.readChecked(path)))) yield { file, entries };
    },

    readDelta: (plain) => ({ pages: deltaPages(plain) }),

    async writeSnapshot(files, path, pages) {
      await files.writeState(path, await compressRecords(pages, codec()));
    },
  };
}

function* snapshotPages(file: Buffer): Generator<RawEntry[]> {
  for (const page of inPages(readRecords(Cursor.over(decompress(file))))) {
    if (page.some(({ valueAt }) => valueAt === REMOVED)) throw new Malformed('is a snapshot and yet removes a key');
    yield page.map(asRows);
  }
}

function* deltaPages(plain: Buffer): Generator<RawEntry[]> {
  for (const page of readRecordsBackwards(new Cursor(plain))) yield page.map(asRows);
}

function asRows(entry: RawEntry): RawEntry {
  // Before Spark 2.3 a value could end in 4 bytes that are not part of it.
  const stray = entry.valueAt === REMOVED ? 0 : (entry.valueEnd - entry.valueAt) % 8;
  if ((entry.keyEnd - entry.keyAt) % 8 !== 0 || stray % 4 !== 0) throw new Malformed('has a record that is not a row');
  return stray === 0 ? entry : { ...entry, valueEnd: entry.valueEnd - stray };
}
