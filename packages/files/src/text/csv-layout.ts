import { show } from '@statekeep/core/for-packages';
import type { TextEncoding } from '../encoding';
import { locate, placeOf, Refusal } from '../refusal';
import { isMissing } from '../values/convert';
import { decimalMarkOf, isNumeral } from '../values/numbers';
import type { CsvLayout, ReadContext } from '../values/row-reader';
import { splitCells } from './csv-cells';
import { frameLines, type TextRecord } from './framing';

const DELIMITERS = [',', ';', '\t', '|'];
const SAMPLE_ROWS = 200;

interface Line extends TextRecord {
  cells: string[];
}

/** The start of a file as one delimiter would split it. */
interface Candidate {
  delimiter: string;
  header: Line;
  body: Line[];
  /** The share of the lines from the header on that are as wide as it is. */
  fit: number;
}

/** Finds the delimiter, the header below any title, and the decimal mark. `isAll` tells that `text` is the whole file. */
export function findCsvLayout(
  text: Buffer,
  encoding: TextEncoding,
  reading: ReadContext,
  isAll: boolean,
): CsvLayout | undefined {
  const { settings, file } = reading;
  const units = encoding.unitsOf(text);
  const hint = /^"?sep=([\t -~])"?[\r\n]/i.exec(String.fromCharCode(...units.subarray(0, 8)))?.[1];
  const given = settings.delimiter ?? hint;
  const preferred = /\.(tsv|tab)(\.gz)?$/i.test(file.path) ? ['\t'] : [];

  const candidates = (given === undefined ? [...new Set([...preferred, ...DELIMITERS])] : [given]).flatMap(
    (delimiter) => {
      const { frames, rest, lacks } = frameLines(units, 1, delimiter);
      if (isAll && reading.complete && lacks === undefined) frames.push(rest);
      const lines = sampleLines(frames.slice(hint === undefined ? 0 : 1), encoding, text, delimiter);
      return candidateOf(lines, delimiter, reading) ?? [];
    },
  );
  // A file of one column fits every delimiter, so it must not be split by one that merely occurs in a value.
  const splitting = candidates.filter(({ header }) => header.cells.length > 1);
  const [best] = splitting.length === 0 ? candidates : splitting.sort(byPlausibility);
  if (best === undefined) {
    const { rest, lacks } = frameLines(units, 1, given ?? ',');
    if (lacks === undefined || !isAll || !reading.complete) return undefined;
    throw locate(
      new Refusal('a quote in the header is never closed. Close it, or take it out.'),
      placeOf(file.path, rest.line),
    );
  }

  const { delimiter, header, body } = best;
  const numeral = header.cells.find(isNumeral);
  if (settings.header === undefined && numeral !== undefined && !namesAll(header, reading)) {
    const problem = `the header holds the number ${show(numeral)}, so it looks like a row of data.`;
    const remedy = `Give the column names, as in header: ['id', 'name'], or the line of the header, as in header: ${header.line}.`;
    throw locate(new Refusal(`${problem} ${remedy}`), placeOf(file.path, header.line));
  }
  const headerless = typeof settings.header === 'object';
  const decimal = decimalMarkOf(
    (headerless ? [header, ...body] : body).flatMap((line) => line.cells),
    delimiter,
  );
  return {
    format: 'csv',
    delimiter,
    ...(decimal && { decimal }),
    header: headerless ? [0, 0] : [header.start, header.end],
  };
}

/** The first lines that have a value. A faulty one is left for the reader to report, in its turn. */
function sampleLines(frames: TextRecord[], encoding: TextEncoding, text: Buffer, delimiter: string): Line[] {
  const decode = encoding.decoderOf(text);
  const sample = frames.filter(({ start, end }) => start < end).slice(0, SAMPLE_ROWS);
  const texts = sample.map(({ start, end }) => {
    try {
      return decode(start, end);
    } catch {
      return String.fromCharCode(...encoding.unitsOf(text).subarray(start, Math.min(end, start + 10_000)));
    }
  });
  const cells: (string[] | undefined)[] = [];
  // Quotes that are malformed for this delimiter are dropped, which leaves cells that are good enough to count.
  const lenient = texts.map((line, i) => (sample[i]?.fault === undefined ? line : line.replaceAll('"', '')));
  try {
    splitCells(lenient, delimiter, cells);
  } catch {
    // The lines before the bad one are the sample.
  }
  return sample.flatMap((frame, i) => (cells[i] ? { ...frame, cells: cells[i] } : []));
}

function candidateOf(lines: Line[], delimiter: string, reading: ReadContext): Candidate | undefined {
  const index = headerIndex(lines, reading);
  const header = lines[index];
  if (header === undefined) return undefined;
  const body = lines.slice(index + 1);
  const fitting = [header, ...body].filter((line) => line.fault === undefined && isAsWide(line, header));
  return { delimiter, header, body, fit: fitting.length / (body.length + 1) };
}

function byPlausibility(a: Candidate, b: Candidate): number {
  const hasRows = ({ body }: Candidate): number => Math.min(1, body.length);
  return hasRows(b) - hasRows(a) || b.fit - a.fit || b.header.cells.length - a.header.cells.length;
}

function isAsWide(line: Line, header: Line): boolean {
  return line.cells.length >= widthOf(header) && widthOf(line) <= header.cells.length;
}

/** Not counting empty cells at the end. */
function widthOf({ cells }: Line): number {
  return cells.findLastIndex((cell) => cell !== '') + 1;
}

function namesAll(line: Line, { schema }: ReadContext): boolean {
  return schema.required.length > 0 && schema.missingFrom(line.cells).length === 0;
}

function headerIndex(lines: Line[], reading: ReadContext): number {
  const { header } = reading.settings;
  if (typeof header === 'number') {
    const index = lines.findIndex(({ line }) => line >= header);
    if (index < 0 && lines.length > 0 && reading.complete) {
      throw new Refusal(
        `line ${header} is not among the first ${SAMPLE_ROWS} lines with values. Correct the option header.`,
      );
    }
    return index;
  }
  if (header !== undefined) return 0;
  const named = lines.findIndex((line) => namesAll(line, reading));
  return named >= 0
    ? named
    : Math.max(
        0,
        lines.findIndex((_, index) => endsTitle(lines, index)),
      );
}

/** Whether the line is a header, and what stands above it a title. In doubt it is not: then no row is silently lost. */
function endsTitle(lines: Line[], index: number): boolean {
  const [header, next] = lines.slice(index, index + 2);
  const above = lines.slice(0, index);
  const last = above.at(-1);
  if (!header || !last || widthOf(header) < 2 || header.cells.some(isNumeral)) return false;
  if (next !== undefined && !isAsWide(next, header)) return false;
  const width = widthOf(header);
  const numbersBelow = next?.cells.some(isNumeral) === true;
  const setApart = header.line > last.endLine + 1;
  const isRemark = (line: Line): boolean =>
    widthOf(line) === 1 || (line.cells[0]?.startsWith('#') === true && widthOf(line) !== width);
  // Two columns of text below one word could as well be one column whose values have commas.
  if (above.every(isRemark)) return setApart || numbersBelow || width > 2 || last.cells.length > 1;
  // Details of an export, as names and values.
  const areDetails = above.every((line) => isRemark(line) || widthOf(line) <= 2);
  return areDetails && setApart && (width > 2 || (numbersBelow && above.length === 1 && !header.cells.some(isMissing)));
}
