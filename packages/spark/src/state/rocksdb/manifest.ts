import { ByteSink } from '../../bytes/byte-sink';
import { maskedCrc32c } from './table-format';
import { COMPARATOR } from './table-writer';

export const MANIFEST_NUMBER = 1;

export interface TableFile {
  number: number;
  size: number;
  smallestKey: Buffer;
  largestKey: Buffer;
}

const Tag = { Comparator: 1, LogNumber: 2, NextFileNumber: 3, LastSequence: 4, NewFile: 100 } as const;
const Fragment = { Whole: 1, First: 2, Middle: 3, Last: 4 } as const;
const LAST_LEVEL = 6;
const FRAGMENT_BYTES = 32 * 1024 - 7;

/** The MANIFEST of a RocksDB database that is just these tables, numbered in order. Their keys must not overlap. */
export function writeManifest(tables: readonly TableFile[]): Buffer {
  const edit = new ByteSink();
  const sized = (bytes: Buffer) => edit.varint(bytes.length).append(bytes);
  edit.varint(Tag.Comparator);
  sized(Buffer.from(COMPARATOR));
  edit.varint(Tag.LogNumber).varint(0).varint(Tag.LastSequence).varint(0);
  edit.varint(Tag.NextFileNumber).varint((tables.at(-1)?.number ?? MANIFEST_NUMBER) + 1);
  for (const { number, size, smallestKey, largestKey } of tables) {
    edit.varint(Tag.NewFile).varint(LAST_LEVEL).varint(number).varint(size);
    sized(smallestKey);
    sized(largestKey);
    // The least and the greatest sequence number.
    edit.varint(0).varint(0);
  }
  return asLog(edit.view());
}

/** A RocksDB log of one record, which is cut to fit blocks of 32 KiB. */
function asLog(record: Buffer): Buffer {
  const log = new ByteSink();
  for (let at = 0; at < record.length; at += FRAGMENT_BYTES) {
    const fragment = record.subarray(at, at + FRAGMENT_BYTES);
    const [ifLast, otherwise] = at === 0 ? [Fragment.Whole, Fragment.First] : [Fragment.Last, Fragment.Middle];
    const typed = Buffer.concat([Buffer.of(at + fragment.length === record.length ? ifLast : otherwise), fragment]);
    log.uintLE(maskedCrc32c(typed), 4).uintLE(fragment.length, 2).append(typed);
  }
  return log.view();
}
