import type { Cursor } from '../bytes/cursor';
import { Sink } from '../bytes/sink';
import { BLOCK_BYTES, type Codec } from '../compression/codec';
import { Malformed } from '../errors';
import { REMOVED, type Entry, type Pages } from './entry';

// Deltas, snapshots and changelogs are records of a key and a value, each after its length as an i32 BE.

/** As a key's length it ends the file, and as a value's it removes the key. */
const NONE = -1;

export function* readRecords(cursor: Cursor): Generator<Entry> {
  for (let keyLength; (keyLength = cursor.peekInt32BE(0)) !== NONE;) {
    if (keyLength < 0) throw new Malformed('has a key of a negative length');
    const valueLength = cursor.peekInt32BE(4 + keyLength);
    if (valueLength < NONE) throw new Malformed('has a value of a negative length');
    const keyAt = cursor.skip(8 + keyLength + Math.max(valueLength, 0)) + 4;
    const keyEnd = keyAt + keyLength;
    const valueAt = valueLength === NONE ? REMOVED : keyEnd + 4;
    yield { bytes: cursor.bytes, keyAt, keyEnd, valueAt, valueEnd: cursor.at };
  }
  cursor.skip(4);
  if (!cursor.done) throw new Malformed('goes on after its last record');
}

export function appendRecord(sink: Sink, { bytes, keyAt, keyEnd, valueAt, valueEnd }: Entry): void {
  sink.intBE(keyEnd - keyAt, 4).append(bytes, keyAt, keyEnd);
  sink.intBE(valueEnd - valueAt, 4).append(bytes, valueAt, valueEnd);
}

export function endRecords(sink: Sink): Buffer {
  return sink.intBE(NONE, 4).view();
}

export async function compressRecords(pages: Pages, codec: Codec): Promise<Buffer> {
  const file = new Sink().append(codec.header);
  const pending = new Sink();
  const flush = (plain: Buffer) => {
    for (let at = 0; at < plain.length; at += BLOCK_BYTES)
      file.append(codec.compressBlock(plain.subarray(at, at + BLOCK_BYTES)));
    pending.clear();
  };
  for await (const page of pages) {
    for (const entry of page) appendRecord(pending, entry);
    if (pending.length >= 16 * BLOCK_BYTES) flush(pending.view());
  }
  flush(endRecords(pending));
  return file.append(codec.trailer).view();
}
