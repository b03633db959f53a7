import { invalidArgument, show } from '@statekeep/core/for-packages';
import type { ColumnType } from '@statekeep/files';
import type { InputRow, Shape } from '../formats/format';
import { fromCell, isLocalNumber } from '../text/cell';
import { fromJson } from '../text/json';
import { columnsOf, fold, type InputColumns, type Side } from './columns';

export interface Shapes {
  readonly keyShape?: Shape | undefined;
  readonly valueShape?: Shape | undefined;
}

type Warn = (message: string) => void;
type Cells = Readonly<Record<string, unknown>>;

/** Makes entries of a file's rows. */
export interface Decoder {
  readonly columns: Readonly<Record<string, ColumnType>>;
  readonly inferTypes: boolean;
  decode(row: Cells, line: number): InputRow;
}

const FIELDS = ['partition', 'key', 'value', 'touchedAt', 'expirySecs'];

export function decoderFor(format: string, names: readonly string[], shapes: Shapes, warn: Warn): Decoder {
  if (format === 'json') return JSON_ROWS;
  const fields = names.map((name) => FIELDS.find((field) => fold(field) === fold(name)));
  const isExport = format === 'csv' && FIELDS.slice(0, 3).every((field) => fields.includes(field));
  if (!isExport) return table(names, shapes, warn);
  const stray = names[fields.indexOf(undefined)];
  if (stray !== undefined) throw invalidArgument(`the column ${show(stray)} is in neither key nor value. Delete it`);
  return exportedCells(names, fields);
}

/** What `read --format jsonl` prints. */
const JSON_ROWS: Decoder = {
  columns: {},
  inferTypes: false,
  decode(row, line) {
    const stray = Object.keys(row).find((name) => !FIELDS.includes(name));
    if (stray !== undefined)
      throw invalidArgument(`a row cannot have the field ${show(stray)}. Write it as {"key":…,"value":…}`);
    return entry(line, fromJson(row['key']), fromJson(row['value']), row['touchedAt'], row['expirySecs']);
  },
};

/** What `read --format csv` prints. Its cells carry their own types. */
function exportedCells(names: readonly string[], fields: readonly (string | undefined)[]): Decoder {
  const cell = (field: string) => {
    const name = names[fields.indexOf(field)];
    return (row: Cells) => {
      const text = name === undefined ? '' : row[name];
      if (typeof text !== 'string') return text;
      if (isLocalNumber(text))
        throw invalidArgument(
          `its ${field} ${show(text)} is ambiguous. Write a number as in 1200.5, or text in quotes`,
        );
      return text === '' ? undefined : fromCell(text);
    };
  };
  const [key, value, touchedAt, expirySecs] = [cell('key'), cell('value'), cell('touchedAt'), cell('expirySecs')];
  return {
    columns: {},
    inferTypes: false,
    decode: (row, line) => entry(line, key(row), value(row), touchedAt(row), expirySecs(row)),
  };
}

/** Anyone's table. Its columns have the types of the store's schema, or else those that `fileSource` would find. */
function table(names: readonly string[], shapes: Shapes, warn: Warn): Decoder {
  const { types } = columnsOf(names, shapes.keyShape, shapes.valueShape);
  // Where it infers a column's type, the reader tidies its name too.
  let asRead: InputColumns | undefined;
  let warned = false;
  const cell = (row: Cells, name: string) => {
    const found = row[name];
    if (types[name] === 'json') return fromJson(found);
    return types[name] === undefined && typeof found === 'string' && /^(\[.*\]|\{.*\})$/s.test(found)
      ? jsonOrText(found)
      : found;
  };
  const side = (row: Cells, from: Side) =>
    typeof from === 'string'
      ? (cell(row, from) ?? undefined)
      : Object.fromEntries(from.map(([field, name]) => [field, cell(row, name)]));
  return {
    columns: types,
    inferTypes: true,
    decode(row, line) {
      asRead ??= columnsOf(Object.keys(row), shapes.keyShape, shapes.valueShape);
      const { key, value, touchedAt, expirySecs } = asRead;
      const quoted = [key, value].map((from) => typeof from === 'string' && row[from]).find(isInQuotes);
      if (quoted !== undefined && !warned) {
        warned = true;
        warn(
          `On line ${line} the quotes of ${show(quoted)} are kept. If statekeep read wrote the file, keep its column partition.`,
        );
      }
      const touched = touchedAt === undefined ? undefined : (row[touchedAt] as Date | null)?.getTime();
      return entry(line, side(row, key), side(row, value), touched, expirySecs && row[expirySecs]);
    },
  };
}

function isInQuotes(cell: unknown): boolean {
  return typeof cell === 'string' && /^".*"$/s.test(cell);
}

function jsonOrText(text: string): unknown {
  try {
    JSON.parse(text);
  } catch {
    return text;
  }
  return fromCell(text);
}

function entry(line: number, key: unknown, value: unknown, touchedAt: unknown, expirySecs: unknown): InputRow {
  if (key === undefined || value === undefined)
    throw invalidArgument(`the row has no ${key === undefined ? 'key' : 'value'}. Give it one, or delete the row`);
  return {
    line,
    key,
    value,
    touchedAt: numberIn('touchedAt', touchedAt),
    expirySecs: numberIn('expirySecs', expirySecs),
  };
}

function numberIn(field: string, given: unknown): number | undefined {
  if (given === undefined || given === null || typeof given === 'number') return given ?? undefined;
  throw invalidArgument(`its ${field} must be a number, not ${show(given)}`);
}
