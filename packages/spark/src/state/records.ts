import { ByteSink } from '../bytes/byte-sink';
import type { Cursor } from '../bytes/cursor';
import { Malformed } from '../bytes/errors';
import { BLOCK_BYTES, type CompressionCodec } from '../compression/codec';
import { inPages, REMOVED, type EntryPages, type RawEntry } from './entry';

// Deltas, snapshots and changelogs are records of a key and a value, each after its length as an i32 BE.

/** As a key's length it ends the file, and as a value's it removes the key. */
const NONE = -1;

export function* readRecords(cursor: Cursor): Generator<RawEntry> {
  while (cursor.peekInt32BE(0) !== NONE) yield readRecord(cursor);
  cursor.skip(4);
  if (!cursor.done) throw new Malformed('goes on after its last record');
}

/** Takes a cursor that has all its bytes. Parsing twice costs less than keeping an object for each record. */
export function* readRecordsBackwards(cursor: Cursor): Generator<RawEntry[]> {
  const pages = Array.from(inPages(readRecords(cursor)), (page) => ({
    start: (page[0] as RawEntry).keyAt - 4,
    length: page.length,
  }));
  for (const { start, length } of pages.reverse()) {
    cursor.at = start;
    yield Array.from({ length }, () => readRecord(cursor)).reverse();
  }
}

function readRecord(cursor: Cursor): RawEntry {
  const keyLength = cursor.peekInt32BE(0);
  if (keyLength < 0) throw new Malformed('has a key of a negative length');
  const valueLength = cursor.peekInt32BE(4 + keyLength);
  if (valueLength < NONE) throw new Malformed('has a value of a negative length');
  const keyAt = cursor.skip(8 + keyLength + Math.max(valueLength, 0)) + 4;
  const keyEnd = keyAt + keyLength;
  const valueAt = valueLength === NONE ? REMOVED : keyEnd + 4;
  return { bytes: cursor.bytes, keyAt, keyEnd, valueAt, valueEnd: cursor.at };
}

export async function compressRecords(pages: EntryPages, codec: CompressionCodec): Promise<Buffer> {
  const file = new ByteSink().append(codec.header);
  const pending = new ByteSink();
  const flush = (plain: Buffer) => {
    for (let at = 0; at < plain.length; at += BLOCK_BYTES)
      file.append(codec.compressBlock(plain.subarray(at, at + BLOCK_BYTES)));
    pending.clear();
  };
  for await (const page of pages) {
    for (const { bytes, keyAt, keyEnd, valueAt, valueEnd } of page) {
      pending.intBE(keyEnd - keyAt, 4).append(bytes, keyAt, keyEnd);
      pending.intBE(valueEnd - valueAt, 4).append(bytes, valueAt, valueEnd);
    }
    if (pending.length >= 16 * BLOCK_BYTES) flush(pending.view());
  }
  flush(pending.intBE(NONE, 4).view());
  return file.append(codec.trailer).view();
}
