import type { InputFile } from './input-file';
import type { ReadSettings } from './options';
import type { Schema } from './values/schema';

export type Row = Record<string, unknown>;

export interface Rows {
  rows: Row[];
  /** The line on which each row starts, from 1. In Parquet, the row's number. */
  lines: number[];
}

export interface CsvLayout {
  format: 'csv';
  delimiter: string;
  /** The decimal mark that the first rows show, if they show one. */
  decimal?: '.' | ',';
  /** Where the header is, in code units. */
  header: [start: number, end: number];
}

/** What was concluded from the start of a file. It is kept, so that rows added later cannot change the conclusion. */
export type Layout = CsvLayout | { format: 'json-lines' | 'json-array' | 'parquet' };

/** How far a file has been read. It is JSON data, and is stored in offsets. */
export interface Position {
  layout: Layout;
  /** How much of the file, once unzipped, the rows so far depend on, and the CRC-32 of that much. */
  bytes: number;
  checksum: number;
  line: number;
}

export interface Reading {
  file: InputFile;
  settings: ReadSettings;
  schema: Schema;
  /** Nothing more is being written, so a last line needs no line end. */
  complete: boolean;
  from?: Position | undefined;
  /** For a replay: the file is read as it was at this position, whatever has been added since. */
  to?: Position | undefined;
}

/** The end of a file that cannot be read yet. */
export interface Unfinished {
  /** Names the file, the line and what is missing. */
  problem: string;
  /** No more than one line is held back. */
  lastLine: boolean;
}

export interface RowReader {
  /** Reads at most `max` rows, and no more than it has at hand, which may be none. */
  read(max: number): Promise<Rows>;
  /** After the last row that was read. */
  readonly position: Position | undefined;
  /** No row is left. It turns true with the call that gives the last one. */
  readonly ended: boolean;
  /** Once it has ended: what it had to leave. */
  readonly unfinished?: Unfinished | undefined;
}

export function emptyReader(unfinished?: Unfinished): RowReader {
  return { read: () => Promise.resolve({ rows: [], lines: [] }), position: undefined, ended: true, unfinished };
}
