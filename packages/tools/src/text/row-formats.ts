import { heapSizeOf, pageBudget } from '../formats/pages';
import { toCell } from './cell';
import { toJsonText } from './json';
import { TextTable } from './table';

export type RowFormat = 'table' | 'jsonl' | 'csv';

type Pages<R> = AsyncIterable<readonly R[]>;
type Columns<R> = readonly (keyof R & string)[];

const TABLE_SAMPLE_ROWS = 1000;

/** Turns rows into text, a piece for each array of them. It asks for the columns only once the first rows have come. */
export function formatRows<R>(format: RowFormat, columns: () => Columns<R>, pages: Pages<R>): AsyncIterable<string> {
  return { table, jsonl, csv }[format](pages, columns);
}

async function* jsonl<R>(pages: Pages<R>): AsyncGenerator<string> {
  for await (const rows of pages) yield linesOf(rows, toJsonText);
}

async function* csv<R>(pages: Pages<R>, columnsOf: () => Columns<R>): AsyncGenerator<string> {
  // The header waits for the first rows, so that a failure to open the checkpoint prints nothing.
  let begun = false;
  const header = () => (begun ? '' : `${columnsOf().join(',')}\n`);
  for await (const rows of pages) {
    const columns = columnsOf();
    yield header() + linesOf(rows, (row) => cellsOf(row, columns).map(quoted).join(','));
    begun = true;
  }
  yield header();
}

async function* table<R>(pages: Pages<R>, columnsOf: () => Columns<R>): AsyncGenerator<string> {
  let sample: R[] = [];
  const room = pageBudget(TABLE_SAMPLE_ROWS);
  let line: ((row: R) => string) | undefined;
  const begin = () => {
    const columns = columnsOf();
    const used = columns.filter((name) => sample.length === 0 || sample.some((row) => row[name] !== undefined));
    // A column that the first rows lack may still be needed, unless they are all the rows.
    const shown = room.spent ? columns : used;
    const layout = new TextTable(
      shown,
      sample.map((row) => cellsOf(row, shown)),
    );
    line = (row) => layout.line(cellsOf(row, shown));
    return `${layout.line(shown)}\n${linesOf(sample, line)}`;
  };
  for await (const rows of pages) {
    if (line) {
      yield linesOf(rows, line);
      continue;
    }
    sample = sample.concat(rows);
    room.spend(heapSizeOf(rows), rows.length);
    if (room.spent) yield begin();
  }
  if (!line) yield begin();
}

function cellsOf<R>(row: R, columns: Columns<R>): string[] {
  return columns.map((name) => (row[name] === undefined ? '' : toCell(row[name])));
}

/** A semicolon is quoted too, or a spreadsheet that splits on it could find a formula after it. */
function quoted(cell: string): string {
  return /[",;]/.test(cell) ? `"${cell.replaceAll('"', '""')}"` : cell;
}

function linesOf<R>(rows: readonly R[], line: (row: R) => string): string {
  let text = '';
  for (const row of rows) text += `${line(row)}\n`;
  return text;
}
