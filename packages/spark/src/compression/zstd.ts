import { Decompress } from 'fzstd';
import { ByteSink } from '../bytes/byte-sink';
import { Cursor } from '../bytes/cursor';
import { decoding, Malformed } from '../bytes/errors';
import { BLOCK_BYTES, type CompressionCodec } from './codec';

const MAGIC = Buffer.from([0x28, 0xb5, 0x2f, 0xfd]);
/** What zstd's own decoder allows by default, and its highest level uses. */
const MAX_WINDOW = 2 ** 27;
const MAX_BLOCK = 2 ** 17;
const REPEATED = 1;

/** Zstandard frames. Those that we write are valid but not compressed, since Node 20 has no encoder. */
export const zstd: CompressionCodec = {
  magic: MAGIC,

  *decompress(stream) {
    for (const cursor = new Cursor(stream); !cursor.done;) yield* readFrame(cursor);
  },

  header: Buffer.from([...MAGIC, 0, (Math.log2(BLOCK_BYTES) - 10) << 3]),

  compressBlock: (block) =>
    new ByteSink()
      .uintLE(block.length << 3, 3)
      .append(block)
      .view(),

  trailer: Buffer.from([1, 0, 0]),
};

/** The library allocates whatever a header claims, so it gets each part only once that has been checked. */
function* readFrame(cursor: Cursor): Generator<Uint8Array> {
  const blocks: Uint8Array[] = [];
  const decoder = new Decompress((block) => blocks.push(block));
  let fed = cursor.at;
  const { hasChecksum } = readFrameHeader(cursor);
  for (let last = false; !last;) {
    const header = cursor.uintLE(3);
    last = (header & 1) === 1;
    if (header >> 3 > MAX_BLOCK) throw new Malformed('has a zstd block of a wrong length');
    cursor.skip(((header >> 1) & 3) === REPEATED ? 1 : header >> 3);
    if (last && hasChecksum) cursor.skip(4);
    const part = new Uint8Array(cursor.bytes.subarray(fed, cursor.at));
    fed = cursor.at;
    decoding('a zstd block', () => void decoder.push(part, last));
    yield* blocks.splice(0);
  }
}

function readFrameHeader(cursor: Cursor): { hasChecksum: boolean } {
  if (!cursor.take(MAGIC.length).equals(MAGIC)) throw new Malformed('has a zstd frame with a wrong header');
  const flags = cursor.uintLE(1);
  const singleSegment = (flags >> 5) & 1;
  const window = singleSegment ? 0 : 2 ** (10 + (cursor.uintLE(1) >> 3));
  cursor.skip((flags & 3) === 3 ? 4 : flags & 3);
  const size = cursor.take(flags >> 6 === 0 ? singleSegment : 1 << (flags >> 6));
  const contentSize = size.reduceRight((sum, byte) => sum * 256 + byte, 0);
  if ((singleSegment ? contentSize : window) > MAX_WINDOW) throw new Malformed('asks for too large a zstd window');
  return { hasChecksum: (flags & 4) !== 0 };
}
