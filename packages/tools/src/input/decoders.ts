import { invalidArgument, show } from '@statekeep/core/for-packages';
import { epochMillisOf, ITEM_FIELDS } from '@statekeep/engine/for-tools';
import type { ColumnType } from '@statekeep/files';
import type { InputRow } from '../formats/format';
import { fromCell, isLocalNumber } from '../text/cell';
import { fromJson } from '../text/json';
import { columnsOf, fold, type InputColumns, type Shapes, type Side } from './columns';

type Warn = (message: string) => void;
type Cells = Readonly<Record<string, unknown>>;

/** Makes entries of a file's rows. */
export interface Decoder {
  readonly columns: Readonly<Record<string, ColumnType>>;
  readonly inferTypes: boolean;
  decode(row: Cells, line: number): InputRow;
}

const FIELDS = ['partition', 'key', 'value', 'touchedAt', 'expirySecs'];
const OF_ITEMS = ['variable', ...ITEM_FIELDS];
const ALL_FIELDS = [...FIELDS, ...OF_ITEMS];

export function decoderFor(format: string, names: readonly string[], shapes: Shapes, warn: Warn): Decoder {
  if (format === 'json') return jsonRows(shapes);
  const fields = names.map((name) => ALL_FIELDS.find((field) => fold(field) === fold(name)));
  const isExport = format === 'csv' && FIELDS.slice(0, 3).every((field) => fields.includes(field));
  if (!isExport) return table(names, shapes, warn);
  const stray = names[fields.findIndex((field) => !isTaken(field, shapes))];
  if (stray === undefined) return exportedCells(names, fields, shapes);
  throw invalidArgument(`the column ${show(stray)} is in neither key nor value. ${remedyFor(stray, 'Delete it')}`);
}

function isTaken(field: string | undefined, { itemFields }: Shapes): boolean {
  return field !== undefined && (itemFields === undefined ? FIELDS : ALL_FIELDS).includes(field);
}

function remedyFor(stray: string, usual: string): string {
  if (stray !== 'variable') return usual;
  return 'This store holds no variable. To start a query from variables, start it once with no input, and write from that checkpoint';
}

/** What `read --format jsonl` prints. */
function jsonRows(shapes: Shapes): Decoder {
  return {
    columns: {},
    inferTypes: false,
    decode(row, line) {
      const stray = Object.keys(row).find((name) => !isTaken(name, shapes));
      if (stray === undefined) return entry(line, shapes, (field) => fromJson(row[field]));
      const remedy = remedyFor(stray, 'Write it as {"key":…,"value":…}');
      throw invalidArgument(`a row cannot have the field ${show(stray)}. ${remedy}`);
    },
  };
}

/** What `read --format csv` prints. Its cells carry their own types. */
function exportedCells(names: readonly string[], fields: readonly (string | undefined)[], shapes: Shapes): Decoder {
  const cell = (row: Cells, field: string) => {
    const name = names[fields.indexOf(field)];
    const text = name === undefined ? '' : row[name];
    if (typeof text !== 'string') return text;
    if (isLocalNumber(text))
      throw invalidArgument(`its ${field} ${show(text)} is ambiguous. Write a number as in 1200.5, or text in quotes`);
    return text === '' ? undefined : fromCell(text);
  };
  return { columns: {}, inferTypes: false, decode: (row, line) => entry(line, shapes, (field) => cell(row, field)) };
}

/** Anyone's table. Its columns have the types of the store's schema, or else those that `fileSource` would find. */
function table(names: readonly string[], shapes: Shapes, warn: Warn): Decoder {
  const { types } = columnsOf(names, shapes);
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
      asRead ??= columnsOf(Object.keys(row), shapes);
      const { key, value, others } = asRead;
      const quoted = [key, value].map((from) => typeof from === 'string' && row[from]).find(isInQuotes);
      if (quoted !== undefined && !warned) {
        warned = true;
        warn(
          `On line ${line} the quotes of ${show(quoted)} are kept. If statekeep read wrote the file, keep its column partition.`,
        );
      }
      return entry(line, shapes, (field) => {
        const from = field === 'key' ? key : field === 'value' ? value : others[field];
        const found = from === undefined ? undefined : side(row, from);
        return field === 'touchedAt' ? (found as Date | undefined)?.getTime() : found;
      });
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

function entry(line: number, { itemFields }: Shapes, read: (field: string) => unknown): InputRow {
  const [key, value] = [read('key'), read('value')];
  // Whether an item needs a value depends on its variable, which checks that itself.
  if (key === undefined || (value === undefined && itemFields === undefined))
    throw invalidArgument(`the row has no ${key === undefined ? 'key' : 'value'}. Give it one, or delete the row`);
  const [touchedAt, expirySecs] = [
    numberIn('touchedAt', read('touchedAt')),
    numberIn('expirySecs', read('expirySecs')),
  ];
  if (itemFields === undefined) return { line, key, value, touchedAt, expirySecs };
  // Only a map's key can be null. A variable may have a name that reads as a number.
  const [variable, index, time, matched, removed] = ['variable', 'index', 'time', 'matched', 'removed'].map(
    (field) => read(field) ?? undefined,
  );
  return {
    ...{ line, key, value, touchedAt, expirySecs, mapKey: read('mapKey') },
    variable: variable === undefined || typeof variable === 'string' ? variable : show(variable),
    index: numberIn('index', index),
    time: time === undefined ? undefined : epochMillisOf(time),
    matched: matched as boolean | undefined,
    removed: removed as boolean | undefined,
  };
}

function numberIn(field: string, given: unknown): number | undefined {
  if (given === undefined || given === null || typeof given === 'number') return given ?? undefined;
  throw invalidArgument(`its ${field} must be a number, not ${show(given)}`);
}
