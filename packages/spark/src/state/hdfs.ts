import { Cursor } from '../bytes/cursor';
import type { Codec } from '../compression/codec';
import { decompress } from '../compression/codecs';
import { Malformed, parsingEach } from '../errors';
import { inPages, REMOVED, type Entry } from './entry';
import type { Provider } from './provider';
import { compressRecords, readRecords } from './records';

/** Spark's default provider. The codec matters only for writing. */
export function hdfsProvider(codec: () => Codec): Provider {
  return {
    snapshotExtension: 'snapshot',
    deltaExtension: 'delta',

    async *readSnapshot(files, path) {
      const file = files.locate(path);
      for (const entries of parsingEach(file, inPages(rowsOf(await files.readChecked(path), false))))
        yield { file, entries };
    },

    readDelta: (bytes) => ({ entries: [...rowsOf(bytes, true)] }),

    async writeSnapshot(files, path, pages) {
      await files.writeState(path, await compressRecords(pages, codec()));
    },
  };
}

function* rowsOf(file: Buffer, mayRemove: boolean): Generator<Entry> {
  for (const entry of readRecords(Cursor.over(decompress(file)))) {
    const removed = entry.valueAt === REMOVED;
    if (removed && !mayRemove) throw new Malformed('is a snapshot and yet removes a key');
    // Before Spark 2.3 a value could end in 4 bytes that are not part of it.
    const stray = removed ? 0 : (entry.valueEnd - entry.valueAt) % 8;
    if ((entry.keyEnd - entry.keyAt) % 8 !== 0 || stray % 4 !== 0)
      throw new Malformed('has a record that is not a row');
    yield stray === 0 ? entry : { ...entry, valueEnd: entry.valueEnd - stray };
  }
}
