import { Malformed, Unsupported } from '../bytes/errors';
import type { CompressionCodec } from './codec';
import { lz4 } from './lz4';
import { snappy } from './snappy';
import { zstd } from './zstd';

const CODECS = new Map(Object.entries({ lz4, snappy, zstd }));

/** Takes a short name or a class name, as Spark's conf does. */
export function codecNamed(name: string): CompressionCodec | undefined {
  return CODECS.get(name.toLowerCase().replace(/^org\.apache\.spark\.io\.(\w+)compressioncodec$/, '$1'));
}

/** Goes by the stream's first bytes, since old checkpoints do not record their codec. */
export function decompress(stream: Buffer): Iterable<Uint8Array> {
  for (const codec of CODECS.values())
    if (codec.magic.equals(stream.subarray(0, codec.magic.length))) return codec.decompress(stream);
  if (stream.toString('latin1', 0, 2) === 'ZV') throw new Unsupported('the lzf codec');
  throw new Malformed(stream.length === 0 ? 'is empty' : 'does not start as an lz4, snappy or zstd stream does');
}
