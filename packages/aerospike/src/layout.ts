import { createHash } from 'node:crypto';
import { toBuffer, toBytes, type Bytes, type TableId } from '@statekeep/core';
import type { Bins, StoredRecord } from './driver';

/** The version of the layout of a store's records. Its head record carries it. */
export const FORMAT = 1;

/** Of a row, the id of its store. Of a head, the id of its state. */
export const INDEXED_BIN = 'group';

const ID_LENGTH = 16;
/** A store's id, a generation, and a table's initial. */
const PREFIX_LENGTH = ID_LENGTH + 12 + 1;

/** A row's record. A removed entry keeps its record, without a `value`. */
export type RowBins = { readonly table: string; readonly seq: number; readonly value?: Buffer };

/** 96 bits of a hash, which stand for a name that would be too long to repeat in every record. */
export function shortId(name: string): string {
  return createHash('sha256').update(name).digest('base64url').slice(0, ID_LENGTH);
}

/** The `table` bin of a table's rows. */
export function tableTag({ generation, table }: Omit<TableId, 'store'>): string {
  return generation + table.charAt(0);
}

export function rowKeyOf(record: StoredRecord): Bytes {
  return toBytes(record.key.key, PREFIX_LENGTH);
}

export function sizeOf(key: Buffer, bins: Bins | undefined): number {
  const value = bins?.['value'];
  return key.length + (Buffer.isBuffer(value) ? value.length : 0);
}

/** Where one state's records are in a set that it shares. Keys are buffers, because the client cuts a string at NUL. */
export class Layout {
  readonly stateId: string;

  constructor(readonly stateName: string) {
    this.stateId = shortId(stateName);
  }

  storeId(store: string): string {
    return shortId(`${this.stateName}/${store}`);
  }

  headKey(store: string): Buffer {
    return toBuffer(this.storeId(store));
  }

  rowKeys(table: TableId): (key: Bytes) => Buffer {
    const prefix = this.storeId(table.store) + tableTag(table);
    return (key) => toBuffer(prefix + key);
  }
}
