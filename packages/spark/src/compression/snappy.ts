import { compress, uncompress } from 'snappyjs';
import { ByteSink } from '../bytes/byte-sink';
import { Cursor } from '../bytes/cursor';
import { decoding } from '../bytes/errors';
import type { CompressionCodec } from './codec';

const HEADER = Buffer.from('\x82SNAPPY\0\0\0\0\x01\0\0\0\x01', 'latin1');
/** Three bytes can copy 64. */
const MAX_RATIO = 22;

/** The stream format of snappy-java. */
export const snappy: CompressionCodec = {
  magic: HEADER.subarray(0, 8),

  *decompress(stream) {
    const cursor = new Cursor(stream);
    cursor.skip(HEADER.length);
    while (!cursor.done) yield unpackSnappy(cursor.take(cursor.intBE(4)));
  },

  header: HEADER,

  compressBlock(block) {
    const packed = compress(block);
    return new ByteSink().intBE(packed.length, 4).append(packed).view();
  },

  trailer: Buffer.alloc(0),
};

export function unpackSnappy(payload: Buffer): Buffer {
  return decoding('a snappy block', () => uncompress(payload, payload.length * MAX_RATIO));
}
