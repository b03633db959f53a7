import { setting, StateStoreError, warn, type Setting } from '@statekeep/core';
import { show } from '@statekeep/core/for-packages';
import { closest } from 'fastest-levenshtein';
import { isSupportedEncoding } from './encoding';
import { isTimeZone } from './time-zone';

const COLUMN_TYPES = ['string', 'number', 'integer', 'bigint', 'boolean', 'timestamp', 'json'] as const;

/** A `timestamp` is a `Date`. A `json` column holds any JSON value. An empty cell is `null` in every type. */
export type ColumnType = (typeof COLUMN_TYPES)[number];

export interface TimestampOptions {
  /** The IANA zone of times that name none. UTC by default, never the machine's. */
  timeZone?: string;
  /** Settles dates like 01/02/2024, which are refused without it. */
  dateOrder?: 'day-first' | 'month-first';
  /** What a bare number counts since 1970. By default, the one unit that puts it between 1980 and 2100. */
  epochUnit?: 'seconds' | 'milliseconds' | 'microseconds' | 'nanoseconds';
}

export interface FileReadOptions extends TimestampOptions {
  /** Types by column name. A name matches whatever its case and spacing in the file, and rows use this spelling. */
  columns?: Readonly<Record<string, ColumnType>>;
  /** Reads only these columns. */
  select?: readonly string[];
  /** With `false`, undeclared columns come as the file has them: text from CSV, any type in any row from JSON. */
  inferTypes?: boolean;
  /** By default the extension tells, or else the content. `csv` covers TSV, and `json` both arrays and JSON Lines. */
  format?: 'csv' | 'json' | 'parquet';
  /** Of files with no byte-order mark: UTF-8, UTF-16 or a single-byte code page, such as `windows-1251`. */
  encoding?: string;
  delimiter?: string;
  /** The line of the CSV header, or the column names of a file that has none. */
  header?: number | readonly string[];
  /** The decimal mark. It settles numbers like 1.234 and 1,234. */
  decimal?: '.' | ',';
  /** What to do with a CSV row that looks like a spreadsheet's total, which is refused by default. */
  totalRows?: 'skip' | 'keep';
  /** 1 MiB by default. */
  maxRowBytes?: number;
  /** By default, warnings go to `process.emitWarning`. */
  onWarning?: (message: string) => void;
}

export interface FileSourceOptions extends FileReadOptions {
  /** 10,000 by default. */
  maxRowsPerBatch?: number;
  /** Which files of a folder to read, by their path within it. By default, those with a known extension. */
  pattern?: RegExp;
  /** Reads subfolders too. */
  recursive?: boolean;
  /** A file that has not changed for this long is complete. By default 0 with `availableNow`, and else never. */
  completeAfterMs?: number;
  /** Whether rows count again in a file that repeats another. By default they do, with a warning. */
  copies?: 'skip' | 'read';
  /** When rows that are counted have been edited, goes on after them with a warning, instead of failing. */
  allowEdits?: boolean;
  /** When a file is deleted with rows unread, goes on without them with a warning, instead of failing. */
  allowDeletions?: boolean;
  /** Reads a changed file again from its start, so that rows which it still has count twice. It also allows deletions. */
  allowChanges?: boolean;
}

export type ReadSettings = FileReadOptions &
  Pick<FileSourceOptions, 'allowChanges' | 'allowEdits'> & { maxRowBytes: number; warn(message: string): void };

function rule(expected: string, accepts: (raw: unknown) => boolean): Setting<unknown> {
  return { expected, parse: (raw) => (accepts(raw) ? raw : undefined) };
}

function isNames(raw: unknown): boolean {
  return Array.isArray(raw) && raw.length > 0 && raw.every((name) => typeof name === 'string');
}

function isColumns(raw: unknown): boolean {
  return typeof raw === 'object' && Object.values(raw ?? [raw]).every((type) => COLUMN_TYPES.some((t) => t === type));
}

export const TIMESTAMP_OPTIONS: Record<keyof TimestampOptions, Setting<unknown>> = {
  timeZone: rule('an IANA time zone, like Europe/Berlin', isTimeZone),
  dateOrder: setting.choice('day-first', 'month-first'),
  epochUnit: setting.choice('seconds', 'milliseconds', 'microseconds', 'nanoseconds'),
};

export const READ_OPTIONS: Record<keyof FileReadOptions, Setting<unknown>> = {
  columns: rule(`an object whose values are among ${COLUMN_TYPES.join(', ')}`, isColumns),
  select: rule('a list of column names', isNames),
  inferTypes: setting.boolean,
  format: setting.choice('csv', 'json', 'parquet'),
  encoding: rule('utf-8, utf-16le, utf-16be or a single-byte code page, like windows-1252', isSupportedEncoding),
  delimiter: rule(
    'a tab or one ASCII character, not a quote',
    (raw) => typeof raw === 'string' && /^[\t !#-~]$/.test(raw),
  ),
  header: rule(
    'a line number or a list of column names',
    (raw) => isNames(raw) || (Number.isInteger(raw) && Number(raw) > 0),
  ),
  decimal: rule("'.' or ','", (raw) => raw === '.' || raw === ','),
  totalRows: setting.choice('skip', 'keep'),
  maxRowBytes: setting.integer(1, 2 ** 28),
  onWarning: rule('a function', (raw) => typeof raw === 'function'),
  ...TIMESTAMP_OPTIONS,
};

export const SOURCE_OPTIONS: Record<keyof FileSourceOptions, Setting<unknown>> = {
  ...READ_OPTIONS,
  maxRowsPerBatch: setting.integer(1),
  pattern: rule('a regular expression', (raw) => Object.prototype.toString.call(raw) === '[object RegExp]'),
  recursive: setting.boolean,
  completeAfterMs: rule('a number from 0 up', (raw) => typeof raw === 'number' && raw >= 0),
  copies: setting.choice('skip', 'read'),
  allowEdits: setting.boolean,
  allowDeletions: setting.boolean,
  allowChanges: setting.boolean,
};

/** A mistyped option would silently leave a column or a date to the defaults, so it is refused. */
export function checkOptions<O extends object>(options: O, rules: Readonly<Record<string, Setting<unknown>>>): O {
  const checked: Record<string, unknown> = {};
  for (const [name, raw] of Object.entries(options)) {
    const type = Object.hasOwn(rules, name) ? rules[name] : undefined;
    if (type === undefined) {
      const nearest = closest(name, Object.keys(rules));
      throw new StateStoreError('INVALID_CONFIG', `Unknown file option ${show(name)}. The nearest is ${nearest}.`);
    }
    if (raw === undefined) continue;
    checked[name] = type.parse(raw);
    if (checked[name] === undefined) {
      throw new StateStoreError(
        'INVALID_CONFIG',
        `The file option ${name} must be ${type.expected}, not ${show(raw)}.`,
      );
    }
  }
  return checked as O;
}

const REMEMBERED_WARNINGS = 10_000;

/** Adds the defaults. Each warning is given once, since a watched folder is looked at again and again. */
export function settingsOf<O extends FileReadOptions>(options: O): O & ReadSettings {
  const { onWarning = warn }: FileReadOptions = options;
  const given = new Set<string>();
  return {
    ...options,
    maxRowBytes: options.maxRowBytes ?? 2 ** 20,
    warn(message: string) {
      if (given.has(message) || given.size >= REMEMBERED_WARNINGS) return;
      given.add(message);
      onWarning(message);
    },
  };
}
