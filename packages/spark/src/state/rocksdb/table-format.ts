import { crc32c } from '@node-rs/crc32';

// RocksDB's block-based table. Blocks of data, of an index of those, of properties and of a meta-index, then a footer.
// A block is followed by a byte that names its compression, and a u32 LE checksum of both.
// A key of a data block ends in a u64 LE: its sequence number, shifted past a byte for its kind.

export const MAGIC = Buffer.from('f7cff485b741e288', 'hex');
export const FOOTER_BYTES = 53;
export const FORMAT_VERSION = 5;
export const KEY_SUFFIX_BYTES = 8;
export const BLOCK_TRAILER_BYTES = 5;
export const PROPERTIES = 'rocksdb.properties';

export const Compression = { None: 0, Snappy: 1, Zlib: 2, Lz4: 4, Lz4Hc: 5, Zstd: 7 } as const;
export const Checksum = { Crc32c: 1, Xxh3: 4 } as const;
export const KeyKind = { Deletion: 0, Value: 1, Merge: 2, SingleDeletion: 7 } as const;

export interface BlockHandle {
  offset: number;
  size: number;
}

export function maskedCrc32c(bytes: Buffer): number {
  const crc = crc32c(bytes);
  return (((crc >>> 15) | (crc << 17)) + 0xa282ead8) >>> 0;
}
