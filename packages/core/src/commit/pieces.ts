import { EXPIRY_VALUE, type BackendTraits, type Row, type Table } from '../backend/backend';
import { indexPrefix, SLOT_END } from '../expiry/record';
import type { RowWrite } from '../versions/backend-client';
import type { Move } from '../versions/history';

export type TableRows = Record<Table, Row[]>;

export function noRows(): TableRows {
  return { entries: [], expiry: [], history: [] };
}

/** A write that takes over, undoes or deletes. */
export function housekeeping(generation: string, rows = noRows(), discard: readonly string[] = []): RowWrite {
  return { generation, rows, discard, addsState: false };
}

export function addition(generation: string, rows: TableRows): RowWrite {
  return { generation, rows, discard: [], addsState: true };
}

/** The expiry index needs key order, and must change with its entries. Without both, the owner keeps it in the heap. */
export function storesIndex({ ordered, atomic = true }: BackendTraits): boolean {
  return ordered && atomic;
}

/** The rows that the expiry index has for these entries. */
export function indexRowsOf(entries: readonly Row[]): Row[] {
  const rows: Row[] = [];
  for (const entry of entries) {
    const prefix = indexPrefix(entry[1]);
    if (prefix !== undefined) rows.push([prefix + entry[0], EXPIRY_VALUE]);
  }
  return rows;
}

/** Collects rows into pieces, each small enough for one write. */
export class Pieces {
  readonly all: TableRows[] = [];
  private readonly maxRows: number;
  private readonly maxBytes: number;
  private readonly withIndex: boolean;
  private current = noRows();
  /** The size of `current`. */
  private rows = 0;
  private bytes = 0;

  constructor(traits: BackendTraits) {
    this.maxRows = traits.maxWriteRows ?? 100_000;
    this.maxBytes = traits.maxWriteBytes ?? 32 * 1024 * 1024;
    this.withIndex = storesIndex(traits);
  }

  addHistory(rows: readonly Row[]): this {
    for (const row of rows) this.reserve(1, row[0].length + (row[1]?.length ?? 0)).history.push(row);
    return this;
  }

  /** An entry and its rows in the index always share a piece. */
  addMoves(moves: Iterable<Move>): this {
    for (const { key, before, after } of moves) {
      const from = this.withIndex ? indexPrefix(before) : undefined;
      const to = this.withIndex ? indexPrefix(after) : undefined;
      const indexRows = from === to ? 0 : from === undefined || to === undefined ? 1 : 2;
      const piece = this.reserve(
        1 + indexRows,
        key.length + (after?.length ?? 0) + indexRows * (key.length + SLOT_END),
      );
      piece.entries.push([key, after]);
      if (from !== to && from !== undefined) piece.expiry.push([from + key, undefined]);
      if (from !== to && to !== undefined) piece.expiry.push([to + key, EXPIRY_VALUE]);
    }
    return this;
  }

  private reserve(rows: number, bytes: number): TableRows {
    if (this.all.length === 0 || this.rows + rows > this.maxRows || this.bytes + bytes > this.maxBytes) {
      this.all.push((this.current = noRows()));
      this.rows = 0;
      this.bytes = 0;
    }
    this.rows += rows;
    this.bytes += bytes;
    return this.current;
  }
}
