import type { InputFile } from '../input/input-file';
import type { ReadSettings } from '../options';
import type { FileSchema } from './schema';

export type FileRow = Record<string, unknown>;

export interface FileRows {
  rows: FileRow[];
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
export type TextLayout = CsvLayout | { format: 'json-lines' | 'json-array' | 'parquet' };

/** How far a file has been read. It is JSON data, and is stored in offsets. */
export interface FilePosition {
  layout: TextLayout;
  /** How much of the file, once unzipped, the rows so far depend on, and the CRC-32 of that much. */
  bytes: number;
  checksum: number;
  line: number;
}

export interface ReadContext {
  file: InputFile;
  settings: ReadSettings;
  schema: FileSchema;
  /** Nothing more is being written, so a last line needs no line end. */
  complete: boolean;
  from?: FilePosition | undefined;
  /** For a replay: the file is read as it was at this position, whatever has been added since. */
  to?: FilePosition | undefined;
}

/** The end of a file that cannot be read yet. */
export interface Unfinished {
  /** Names the file, the line and what is missing. */
  problem: string;
  /** No more than one line is held back. */
  lastLine: boolean;
}

export interface FileReader {
  /** Reads at most `max` rows, and no more than it has at hand, which may be none. */
  read(max: number): Promise<FileRows>;
  /** After the last row that was read. */
  readonly position: FilePosition | undefined;
  /** No row is left. It turns true with the call that gives the last one. */
  readonly ended: boolean;
  /** Once it has ended: what it had to leave. */
  readonly unfinished?: Unfinished | undefined;
}

export function emptyReader(unfinished?: Unfinished): FileReader {
  return { read: () => Promise.resolve({ rows: [], lines: [] }), position: undefined, ended: true, unfinished };
}
