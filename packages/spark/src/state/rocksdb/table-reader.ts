import { inflateRawSync } from 'node:zlib';
import { xxh3 } from '@node-rs/xxhash';
import { ByteSink } from '../../bytes/byte-sink';
import { Cursor } from '../../bytes/cursor';
import { decoding, Malformed, Unsupported } from '../../bytes/errors';
import { unpackLz4 } from '../../compression/lz4';
import { unpackSnappy } from '../../compression/snappy';
import { zstd } from '../../compression/zstd';
import { REMOVED, type RawEntry } from '../entry';
import {
  BLOCK_TRAILER_BYTES,
  Checksum,
  Compression,
  FOOTER_BYTES,
  FORMAT_VERSION,
  KEY_SUFFIX_BYTES,
  KeyKind,
  MAGIC,
  maskedCrc32c,
  PROPERTIES,
  type BlockHandle,
} from './table-format';

export interface TableEntry extends RawEntry {
  readonly sequence: number;
}

/** A table's entries, tombstones included: by key, and newest first within a key. */
export function* readTable(table: Buffer): Generator<TableEntry> {
  if (table.length < FOOTER_BYTES || !table.subarray(-MAGIC.length).equals(MAGIC))
    throw new Malformed('does not end as a RocksDB table does');
  const version = table.readUInt32LE(table.length - MAGIC.length - 4);
  if (version < 2 || version > FORMAT_VERSION) throw new Unsupported(`RocksDB table format ${version}`);
  const footer = new Cursor(table.subarray(-FOOTER_BYTES));
  const checksum = checksumOfType(footer.uintLE(1));
  const block = (handle: BlockHandle) => readBlock(table, handle, checksum);

  const meta = namedValues(block(readHandle(footer)));
  if (meta.has('rocksdb.range_del')) throw new Unsupported('RocksDB range deletions');
  const properties = namedValues(block(readHandle(meta.get(PROPERTIES) ?? new Cursor(Buffer.alloc(0)))));
  if ((properties.get('rocksdb.block.based.table.index.type')?.uintLE(4) ?? 0) > 1)
    throw new Unsupported('a partitioned RocksDB index');

  const index = block(readHandle(footer));
  const deltaEncoded = properties.get('rocksdb.index.value.is.delta.encoded')?.varint() === 1;
  let count = 0;
  for (const handle of deltaEncoded ? deltaEncodedHandles(index) : plainHandles(index)) {
    const entries = blockEntries(block(handle));
    count += entries.length;
    for (const entry of entries) yield toTableEntry(entry);
  }
  // The footer has no checksum, so it could point at a block that is sound and is not the index.
  if (count !== properties.get('rocksdb.num.entries')?.varint()) throw new Malformed('lacks some of its entries');
}

function readHandle(cursor: Cursor): BlockHandle {
  return { offset: cursor.varint(), size: cursor.varint() };
}

function checksumOfType(type: number): (block: Buffer) => number {
  if (type === Checksum.Crc32c) return maskedCrc32c;
  if (type !== Checksum.Xxh3) throw new Malformed('names a kind of checksum that Spark does not write');
  return (block) => {
    const hash = Number(BigInt.asUintN(32, xxh3.xxh64(block.subarray(0, -1))));
    return (hash ^ Math.imul(block.readUInt8(block.length - 1), 0x6b9083d9)) >>> 0;
  };
}

function readBlock(table: Buffer, { offset, size }: BlockHandle, checksum: (block: Buffer) => number): Buffer {
  const end = offset + size;
  if (end + BLOCK_TRAILER_BYTES > table.length) throw new Malformed('has a block that lies past its end');
  if (checksum(table.subarray(offset, end + 1)) !== table.readUInt32LE(end + 1))
    throw new Malformed('fails a block checksum');
  return unpack(table.subarray(offset, end), table.readUInt8(end));
}

function unpack(stored: Buffer, compression: number): Buffer {
  if (compression === Compression.None) return stored;
  if (compression === Compression.Snappy) return unpackSnappy(stored);
  const cursor = new Cursor(stored);
  const length = cursor.varint();
  const payload = stored.subarray(cursor.at);
  switch (compression) {
    case Compression.Lz4:
    case Compression.Lz4Hc:
      return unpackLz4(payload, length);
    case Compression.Zstd:
      return Cursor.over(zstd.decompress(payload)).take(length);
    case Compression.Zlib:
      return decoding('a zlib block', () => inflateRawSync(payload, { maxOutputLength: length }));
    default:
      throw new Unsupported(`RocksDB compression type ${compression}`);
  }
}

/** A block ends in the offsets of the keys that are written in full, and their count. Only a search needs them. */
function blockBody(block: Buffer): Cursor {
  const length = block.length < 4 ? -1 : block.length - 4 * (block.readUInt32LE(block.length - 4) + 1);
  if (length < 0) throw new Malformed('has a block with a wrong ending');
  return new Cursor(block.subarray(0, length));
}

/** Each key is written as the length that it shares with the key before, and the rest. */
function blockEntries(block: Buffer): RawEntry[] {
  const entries: RawEntry[] = [];
  const sink = new ByteSink(block.length * 2);
  for (let cursor = blockBody(block), keyAt = 0, keyEnd = 0; !cursor.done;) {
    const shared = cursor.varint();
    const unshared = cursor.varint();
    const valueLength = cursor.varint();
    if (shared > keyEnd - keyAt) throw new Malformed('has a key that shares more than the one before it has');
    const restAt = cursor.skip(unshared + valueLength);
    const start = sink.length;
    sink.append(sink.bytes, keyAt, keyAt + shared).append(block, restAt, cursor.at);
    keyAt = start;
    keyEnd = start + shared + unshared;
    entries.push({ bytes: sink.bytes, keyAt, keyEnd, valueAt: keyEnd, valueEnd: sink.length });
  }
  return entries;
}

function valueOf({ bytes, valueAt, valueEnd }: RawEntry): Cursor {
  return new Cursor(bytes.subarray(valueAt, valueEnd));
}

function namedValues(block: Buffer): Map<string, Cursor> {
  return new Map(blockEntries(block).map((e) => [e.bytes.toString('latin1', e.keyAt, e.keyEnd), valueOf(e)]));
}

function plainHandles(index: Buffer): BlockHandle[] {
  return blockEntries(index).map((entry) => readHandle(valueOf(entry)));
}

/** Values have no length here. After a key that shares bytes comes only the change in size, zigzag encoded. */
function* deltaEncodedHandles(index: Buffer): Generator<BlockHandle> {
  for (let cursor = blockBody(index), handle = { offset: 0, size: 0 }; !cursor.done;) {
    const shared = cursor.varint();
    cursor.skip(cursor.varint());
    if (shared === 0) handle = readHandle(cursor);
    else {
      const change = cursor.varint();
      const size = handle.size + (change % 2 === 0 ? change : -change - 1) / 2;
      handle = { offset: handle.offset + handle.size + BLOCK_TRAILER_BYTES, size: Math.max(size, 0) };
    }
    yield handle;
  }
}

function toTableEntry({ bytes, keyAt, keyEnd: suffixEnd, valueAt, valueEnd }: RawEntry): TableEntry {
  const keyEnd = suffixEnd - KEY_SUFFIX_BYTES;
  if (keyEnd < keyAt) throw new Malformed('has a key with no sequence number');
  const kind = bytes.readUInt8(keyEnd);
  const removed = kind === KeyKind.Deletion || kind === KeyKind.SingleDeletion;
  if (!removed && kind !== KeyKind.Value)
    throw new Unsupported(kind === KeyKind.Merge ? 'RocksDB merges (list state)' : `RocksDB entries of kind ${kind}`);
  const sequence = bytes.readUIntLE(keyEnd + 1, 6);
  return { bytes, keyAt, keyEnd, valueAt: removed ? REMOVED : valueAt, valueEnd, sequence };
}
