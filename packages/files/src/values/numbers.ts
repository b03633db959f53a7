import { show } from '@statekeep/core/for-packages';
import { Refusal } from '../refusal';

type Mark = '.' | ',';

export interface NumberNotation {
  /** Declared by the user. The other mark then groups thousands. */
  decimal?: Mark;
  /** What the file shows or its format implies. It is enough to settle a fraction, but not to drop a mark. */
  usualDecimal: Mark | undefined;
}

/** By decimal mark: a sign, digits that may be grouped in thousands, a fraction and an exponent. */
const NUMERALS = {
  '.': /^([-+−]?)(\d*|[1-9]\d{0,2}([,'’ \xa0\u202f])\d{3}(?:\3\d{3})*)(?:\.(\d*))?(e[-+]?\d+)?$/i,
  ',': /^([-+−]?)(\d*|[1-9]\d{0,2}([.'’ \xa0\u202f])\d{3}(?:\3\d{3})*)(?:,(\d*))?(e[-+]?\d+)?$/i,
};

/** The number as JavaScript writes it, if the text is one with this decimal mark. */
function readWith(mark: Mark, text: string): string | undefined {
  const [, sign, whole = '', , fraction = '', exponent = ''] = NUMERALS[mark].exec(text) ?? [];
  if (whole === '' && fraction === '') return undefined;
  return `${sign === '-' || sign === '−' ? '-' : ''}${whole.replace(/\D/g, '') || '0'}${fraction && `.${fraction}`}${exponent}`;
}

export function isNumeral(text: string): boolean {
  return readWith('.', text) !== undefined || readWith(',', text) !== undefined;
}

/** Takes off grouping, and makes the decimal mark a point. Gives `undefined` for text that is no number. */
export function plainNumeral(text: string, { decimal, usualDecimal }: NumberNotation): string | undefined {
  if (decimal !== undefined) return readWith(decimal, text);
  const [point, comma] = [readWith('.', text), readWith(',', text)];
  if (point === undefined || comma === undefined || point === comma) return point ?? comma;
  if (usualDecimal !== undefined && text.includes(usualDecimal)) return usualDecimal === '.' ? point : comma;
  throw new Refusal(`${show(text)} could be ${point} or ${comma}. Set decimal to '.' or ','.`);
}

/** The mark that these cells agree on. Where they show none it is a point, except beside semicolons. */
export function decimalMarkOf(cells: readonly string[], delimiter: string): Mark | undefined {
  const shows = (mark: Mark, other: Mark): boolean =>
    cells.some(
      (cell) => cell.includes(mark) && readWith(mark, cell) !== undefined && readWith(other, cell) === undefined,
    );
  const [point, comma] = [shows('.', ','), shows(',', '.')];
  // Among commas, "1,2" may be a list as well.
  if (comma) return point || delimiter === ',' ? undefined : ',';
  return point || delimiter !== ';' ? '.' : undefined;
}

/** Whether the nearest number loses digits of a numeral as JavaScript writes them, or all of it. */
export function isRounded(numeral: string): boolean {
  const digits = numeral.replace(/e.*|\D/gi, '').replace(/^0+|0+$/g, '');
  const number = Math.abs(Number(numeral));
  if (digits === '' || number === 0 || number === Infinity) return digits !== '';
  // Programs print a number with its shortest digits, or with a fixed count of its exact ones.
  const spellings = [number.toExponential(), number.toExponential(Math.min(100, digits.length - 1))];
  return !spellings.some((spelling) => spelling.replace(/e.*|\D/g, '') === digits);
}

/** Digits that name something, and would lose by being a number: 007, +4930123, 12E3, 10.100.100.100, 555 123 456, or too many. */
export function isCode(text: string): boolean {
  return (
    /^(-?0\d|\+\d+$|\d{2,}[eE]\d+$|\d{1,3}((\.\d{3}){3}|( \d{3}){2,})$)/.test(text) ||
    (/^-?\d{16,}$/.test(text) && !Number.isSafeInteger(Number(text)))
  );
}
