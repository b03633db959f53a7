import { createRequire } from 'node:module';
import type * as CsvParse from 'csv-parse/sync';
import { reasonOf, Refusal } from '../refusal';

let library: typeof CsvParse | undefined;

/**
 * Adds the cells of each row, trimmed unless they are quoted. A row with no quote only needs splitting, which is
 * several times faster than the parser. The others go to the parser together, since it is costly to set up.
 */
export function splitCells(texts: readonly string[], delimiter: string, into: (string[] | undefined)[]): void {
  const quoted = texts.filter((text) => text.includes('"'));
  const together = parseTogether(quoted, delimiter);
  let next = 0;
  for (const text of texts) {
    const cells = text.includes('"')
      ? (together?.[next++] ?? parseQuoted(text, delimiter).flat())
      : splitPlain(text, delimiter);
    into.push(cells.some((cell) => cell !== '') ? cells : undefined);
  }
}

function splitPlain(text: string, delimiter: string): string[] {
  const cells = text.split(delimiter);
  for (let i = 0; i < cells.length; i++) cells[i] = (cells[i] as string).trim();
  return cells;
}

/** Gives `undefined` if some row is bad. Parsed one by one, they show which. */
function parseTogether(texts: readonly string[], delimiter: string): string[][] | undefined {
  try {
    const rows = texts.length === 0 ? [] : parseQuoted(texts.join('\n'), delimiter);
    return rows.length === texts.length ? rows : undefined;
  } catch {
    return undefined;
  }
}

function parseQuoted(text: string, delimiter: string): string[][] {
  library ??= createRequire(__filename)('csv-parse/sync') as typeof CsvParse;
  try {
    // Framing has refused malformed quotes already. Relaxed ones let a field like 5" through.
    return library.parse(text, {
      delimiter,
      record_delimiter: '\n',
      trim: true,
      relax_quotes: true,
      relax_column_count: true,
    });
  } catch (error) {
    throw new Refusal(`the row is not valid CSV (${reasonOf(error).split(':', 1).join('')}). Mend its quotes.`);
  }
}
