import { ByteSink } from '../../bytes/byte-sink';
import { packLz4 } from '../../compression/lz4';
import type { RawEntry } from '../entry';
import {
  Checksum,
  Compression,
  FOOTER_BYTES,
  FORMAT_VERSION,
  KEY_SUFFIX_BYTES,
  KeyKind,
  MAGIC,
  maskedCrc32c,
  PROPERTIES,
} from './table-format';

const DATA_BLOCK_BYTES = 4096;
export const COMPARATOR = 'leveldb.BytewiseComparator';

/** With sequence number 0, which is what RocksDB gives the entries of its last level. */
export function tableKey({ bytes, keyAt, keyEnd }: RawEntry): Buffer {
  const key = Buffer.allocUnsafe(keyEnd - keyAt + KEY_SUFFIX_BYTES).fill(0);
  key[bytes.copy(key, 0, keyAt, keyEnd)] = KeyKind.Value;
  return key;
}

/** Takes one entry or more, sorted by key. */
export function writeTable(entries: readonly RawEntry[]): Buffer {
  const table = new ByteSink();
  const index = new BlockBuilder();
  const data = new BlockBuilder();
  const totals = { blocks: 0, keys: 0, values: 0 };
  entries.forEach((entry, at) => {
    const key = tableKey(entry);
    data.add(key, entry.bytes.subarray(entry.valueAt, entry.valueEnd));
    totals.keys += key.length;
    totals.values += entry.valueEnd - entry.valueAt;
    if (data.size < DATA_BLOCK_BYTES && at < entries.length - 1) return;
    index.add(key, data.moveTo(table, Compression.Lz4));
    totals.blocks++;
  });
  const dataSize = table.length;
  const indexHandle = index.moveTo(table, Compression.None);

  const properties = namedBlock(table, {
    'rocksdb.comparator': COMPARATOR,
    'rocksdb.compression': 'LZ4',
    'rocksdb.data.size': dataSize,
    'rocksdb.index.size': table.length - dataSize,
    'rocksdb.num.data.blocks': totals.blocks,
    'rocksdb.num.entries': entries.length,
    'rocksdb.raw.key.size': totals.keys,
    'rocksdb.raw.value.size': totals.values,
  });
  const metaIndexHandle = namedBlock(table, { [PROPERTIES]: properties });

  const end = table.length + FOOTER_BYTES;
  table.uintLE(Checksum.Crc32c, 1).append(metaIndexHandle).append(indexHandle);
  table.reserve(end - MAGIC.length - 4 - table.length);
  return table.uintLE(FORMAT_VERSION, 4).append(MAGIC).view();
}

/** The names must come in order. */
function namedBlock(table: ByteSink, values: Record<string, string | number | Buffer>): Buffer {
  const block = new BlockBuilder();
  for (const [name, value] of Object.entries(values))
    block.add(Buffer.from(name), typeof value === 'number' ? new ByteSink().varint(value).view() : Buffer.from(value));
  return block.moveTo(table, Compression.None);
}

/** Writes every key in full, and leaves their common prefixes to the compression. */
class BlockBuilder {
  private readonly body = new ByteSink();
  private offsets: number[] = [];

  get size(): number {
    return this.body.length;
  }

  add(key: Buffer, value: Buffer): void {
    this.offsets.push(this.size);
    this.body.varint(0).varint(key.length).varint(value.length).append(key).append(value);
  }

  /** Appends the block, empties the builder, and returns the block's handle. */
  moveTo(table: ByteSink, compression: typeof Compression.None | typeof Compression.Lz4): Buffer {
    const { body, offsets } = this;
    for (const word of [...offsets, offsets.length]) body.uintLE(word, 4);
    const start = table.length;
    if (compression === Compression.Lz4) table.varint(body.length).append(packLz4(body.view()));
    else table.append(body.view());
    const handle = new ByteSink(20).varint(start).varint(table.length - start);
    table.uintLE(compression, 1).uintLE(maskedCrc32c(table.view().subarray(start)), 4);
    body.clear();
    this.offsets = [];
    return handle.view();
  }
}
