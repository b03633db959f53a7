/** One of the stream formats in which Spark compresses state files. */
export interface CompressionCodec {
  /** The bytes with which a stream starts. */
  readonly magic: Buffer;
  decompress(stream: Buffer): Iterable<Uint8Array>;
  readonly header: Buffer;
  /** Takes from 1 to `BLOCK_BYTES` bytes. */
  compressBlock(block: Buffer): Buffer;
  readonly trailer: Buffer;
}

export const BLOCK_BYTES = 32 * 1024;
