import stringWidth from 'string-width';

export type Cells = readonly string[];

/** A longer cell is printed whole, and pushes the rest of its own line along. */
const MAX_COLUMN_WIDTH = 60;
const NUMBER = /^(-?\d[\d,]*(\.\d+)?( \w+)?|)$/;

/** Lines up printable cells. The first rows decide the widths, so that later ones can be streamed. */
export class TextTable {
  private readonly columns: readonly { width: number; numeric: boolean }[];

  constructor(header: Cells, firstRows: readonly Cells[]) {
    this.columns = header.map((title, i) => {
      const cells = firstRows.map((row) => row[i] ?? '');
      const widest = cells.reduce((width, cell) => Math.max(width, widthOf(cell)), widthOf(title));
      return {
        width: Math.min(widest, MAX_COLUMN_WIDTH),
        numeric: cells.length > 0 && cells.every((cell) => NUMBER.test(cell)),
      };
    });
  }

  line(cells: Cells): string {
    const padded = this.columns.map(({ width, numeric }, i) => {
      const cell = cells[i] ?? '';
      const padding = ' '.repeat(Math.max(width - widthOf(cell), 0));
      return numeric ? padding + cell : cell + padding;
    });
    return padded.join('  ').trimEnd();
  }
}

export function tableLines(header: Cells, rows: readonly Cells[]): string[] {
  const table = new TextTable(header, rows);
  return [header, ...rows].map((cells) => table.line(cells));
}

function widthOf(cell: string): number {
  return /^[ -~]*$/.test(cell) ? cell.length : stringWidth(cell);
}
