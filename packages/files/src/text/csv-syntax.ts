import { show } from '@statekeep/core/for-packages';
import type { TextEncoding, Units } from '../encoding';
import type { ReadSettings } from '../options';
import { locate, placeOf, Refusal } from '../refusal';
import { isNumeral } from '../values/numbers';
import { RowBuilder } from '../values/row-builder';
import type { CsvLayout, ReadContext } from '../values/row-reader';
import { splitCells } from './csv-cells';
import { frameLines, type TextRecord } from './framing';
import type { Syntax } from './syntax';

const TOTAL = /^(Grand [Tt]otal|Subtotal|Totals?|GRAND TOTAL|SUBTOTAL|TOTALS?):?$/;

/** `head` is the start of the file, up to the end of the header at least. */
export function csvSyntax(
  reading: ReadContext,
  layout: CsvLayout,
  encoding: TextEncoding,
  head: Buffer,
): Syntax<string[]> {
  const { settings, schema } = reading;
  const { delimiter } = layout;
  let names: readonly string[];
  let builder: RowBuilder;
  try {
    names =
      typeof settings.header === 'object'
        ? settings.header
        : namesIn(encoding.decoderOf(head)(...layout.header), delimiter);
    const notation = { ...settings, usualDecimal: layout.decimal, cellsAreText: true };
    builder = new RowBuilder(
      schema.columnsOfTable(names, (spelled) => columnName(spelled, names, settings)),
      notation,
    );
  } catch (error) {
    const { line } = frameLines(encoding.unitsOf(head).subarray(0, layout.header[0]), 1).rest;
    throw locate(error, placeOf(reading.file.path, line));
  }

  return {
    runawayHint: 'a quote that is never closed',
    frame: (units, line) => frameLines(units, line, delimiter),
    isWhole: (units, last, complete) => complete && mayBeRow(units, last, delimiter, names.length),
    parse(texts, into) {
      try {
        splitCells(texts, delimiter, into);
      } finally {
        // Files that were joined with cat keep their headers.
        into.forEach((cells, i) => {
          if (cells === undefined || !isHeader(cells, names)) return;
          into[i] = undefined;
          settings.warn(`${placeOf(reading.file.path)} repeats its header, which is not read as a row.`);
        });
      }
    },
    toRow(cells, block) {
      if (cells.length !== names.length) checkWidth(cells, names.length, delimiter);
      if (settings.totalRows !== 'keep' && isTotal(cells, names.length)) {
        if (settings.totalRows === 'skip') return undefined;
        throw new Refusal(
          `the row ${show(cells)} looks like a total of other rows. Set totalRows to 'skip' or 'keep'.`,
        );
      }
      return builder.build(cells, (index) =>
        block.flatMap((other) =>
          other && (settings.totalRows === 'keep' || !isTotal(other, names.length)) ? [other[index]] : [],
        ),
      );
    },
  };
}

function namesIn(header: string, delimiter: string): string[] {
  const rows: (string[] | undefined)[] = [];
  splitCells([header], delimiter, rows);
  const names = (rows[0] ?? []).map((name) => name.trim());
  while (names.at(-1) === '') names.pop();
  // pandas leaves its index without a name. Spark calls such a column _c0.
  if (names[0] === '') names[0] = '_c0';
  if (names.includes('')) {
    const remedy = 'Name it or, if the header is on a later line, give that line as in header: 2.';
    throw new Refusal(`column ${names.indexOf('') + 1} of the header has no name. ${remedy}`);
  }
  return names;
}

/** A header typed as ORIGIN, Origin or Event Time gives the rows that origin or event_time would. */
function columnName(spelled: string, names: readonly string[], settings: ReadSettings): string {
  const name = plainName(spelled);
  if (name === spelled || settings.inferTypes === false || typeof settings.header === 'object') return spelled;
  if (names.some((other) => other !== spelled && plainName(other) === name)) return spelled;
  settings.warn(
    `The column ${show(spelled)} is named ${show(name)} in rows. Declare it in columns to choose its name.`,
  );
  return name;
}

/** Capitals within a word, as in eventTime or UserID, are a programmer's choice, and stay. */
function plainName(spelled: string): string {
  return /\p{Ll}\p{Lu}/u.test(spelled) ? spelled : spelled.toLowerCase().replace(/\s+/g, '_');
}

function checkWidth(cells: readonly string[], width: number, delimiter: string): void {
  if (cells.length > width && cells.slice(width).every((cell) => cell === '')) return;
  const problem = `the row ${show(cells)} has ${cells.length} fields, but the header has ${width}.`;
  const remedy = `Mend the row, and quote values that hold ${show(delimiter)}. If the header or the delimiter was mistaken, set the option of that name.`;
  throw new Refusal(`${problem} ${remedy}`);
}

/** A last line with too few fields was cut off. One that is blank, or has enough, is for the parser to judge. */
function mayBeRow(units: Units, { start, end }: TextRecord, delimiter: string, width: number): boolean {
  const line = Array.from(units.subarray(start, end), (unit) => String.fromCharCode(unit)).join('');
  return line.trim() === '' || line.replace(/"[^"]*"/g, '').split(delimiter).length >= width;
}

/** In a file of one column it may as well be a value. */
function isHeader(cells: readonly string[], names: readonly string[]): boolean {
  return names.length > 1 && names.every((name, i) => cells[i] === name || (name === '_c0' && cells[i] === ''));
}

/** A label, sums, and gaps where there was nothing to add up. */
function isTotal(cells: readonly string[], width: number): boolean {
  if (!TOTAL.test(cells[0] ?? '')) return false;
  const sums = cells.slice(1, width).filter((cell) => cell !== '');
  return sums.length > 0 && sums.every(isNumeral);
}
