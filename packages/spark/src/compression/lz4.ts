import { xxh32 } from '@node-rs/xxhash';
import { compressSync, uncompressSync } from 'lz4-napi';
import { ByteSink } from '../bytes/byte-sink';
import { Cursor } from '../bytes/cursor';
import { decoding, Malformed } from '../bytes/errors';
import { BLOCK_BYTES, type CompressionCodec } from './codec';

const MAGIC = Buffer.from('LZ4Block');
const STORED = 0x10;
const PACKED = 0x20;
const MAX_RATIO = 255;

/** The block stream of lz4-java, which is not the LZ4 frame format. */
export const lz4: CompressionCodec = {
  magic: MAGIC,

  *decompress(stream) {
    const cursor = new Cursor(stream);
    // An empty block ends a stream, and another stream may follow it.
    for (let length = -1; length !== 0 || !cursor.done;) {
      if (!cursor.take(MAGIC.length).equals(MAGIC)) throw new Malformed('has an lz4 block with a wrong header');
      const method = cursor.uintLE(1) & 0xf0;
      const payloadLength = cursor.uintLE(4);
      length = cursor.uintLE(4);
      const expected = cursor.uintLE(4);
      const payload = cursor.take(payloadLength);
      const block = method === PACKED ? unpackLz4(payload, length) : payload;
      if (block.length !== length || checksum(block) !== expected) throw new Malformed('fails an lz4 checksum');
      yield block;
    }
  },

  header: Buffer.alloc(0),

  compressBlock(block) {
    const packed = packLz4(block);
    return packed.length < block.length ? frame(PACKED, packed, block) : frame(STORED, block, block);
  },

  trailer: frame(STORED, Buffer.alloc(0), Buffer.alloc(0)),
};

// The library puts the original length, as a u32 LE, before a raw block.

export function packLz4(block: Buffer): Buffer {
  return compressSync(block).subarray(4);
}

export function unpackLz4(payload: Buffer, length: number): Buffer {
  if (length > Math.min(payload.length * MAX_RATIO, 2 ** 31)) throw new Malformed('has an lz4 block of a wrong length');
  const sized = Buffer.allocUnsafe(4 + payload.length);
  payload.copy(sized, sized.writeUInt32LE(length));
  return decoding('an lz4 block', () => uncompressSync(sized));
}

function frame(method: number, payload: Buffer, block: Buffer): Buffer {
  const sink = new ByteSink().append(MAGIC).uintLE(method + Math.log2(BLOCK_BYTES) - 10, 1);
  return sink.uintLE(payload.length, 4).uintLE(block.length, 4).uintLE(checksum(block), 4).append(payload).view();
}

function checksum(block: Buffer): number {
  return block.length === 0 ? 0 : xxh32(block, 0x9747b28c) & 0x0fffffff;
}
