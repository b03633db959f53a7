import { types } from 'node:util';
import type { ColumnType } from '../options';
import { isLongInteger, isMissing } from './convert';
import { isCode, isNumeral } from './numbers';

const SPREADSHEET_ERROR = /^(#(DIV\/0!|REF!|VALUE!|NAME\?|NUM!|NULL!|SPILL!|CALC!|ERROR!|#+)|Err:\d{3})$/;
/** As in a row of units below the header. */
const UNIT = /^([\p{Sc}%]|°[CF]|[kmc]m|[km]g|ms|kWh|EUR|USD|GBP|\[[^\d\]]{1,8}\])$/u;

/** The type of a column from a sample of its values. Times stay text unless the format has a type for them. */
export function inferType(sample: readonly unknown[], cellsAreText: boolean): ColumnType {
  const values = sample.filter(
    (value) => value !== null && value !== undefined && !(typeof value === 'string' && isMissing(value)),
  );
  if (values.length === 0) return 'string';
  if (cellsAreText) return inferFromText(values.map((value) => (value as string).trim()));
  const [first] = values;
  if (typeof first === 'string') return 'string';
  if (typeof first === 'boolean') return 'boolean';
  if (typeof first === 'object') return types.isDate(first) ? 'timestamp' : 'json';
  return values.some(isLongInteger) ? 'bigint' : 'number';
}

/** A spreadsheet's errors and bare units do not make a column text. They are refused, since they stand where a number belongs. */
function inferFromText(cells: readonly string[]): ColumnType {
  if (cells.every((cell) => /^(true|false)$/i.test(cell))) return 'boolean';
  if (cells.some(isCode)) return 'string';
  const others = cells.filter((cell) => !isNumber(cell) && !isMissing(cell));
  return cells.some(isNumber) && others.every(isSpoiled) && others.length * 2 <= cells.length ? 'number' : 'string';
}

/** The cell that makes text of a column which has mostly numbers. As text, the user's sums would be concatenations. */
export function oddOneAmongNumbers(sample: readonly unknown[]): string | undefined {
  const cells = sample.flatMap((cell) => (typeof cell === 'string' && !isMissing(cell) ? cell.trim() : []));
  const others = cells.filter((cell) => !isNumber(cell));
  return others.length * 2 <= cells.length && !cells.some(isCode) ? others[0] : undefined;
}

export function isSpoiled(cell: string): boolean {
  return SPREADSHEET_ERROR.test(cell) || UNIT.test(cell);
}

function isNumber(cell: string): boolean {
  return isNumeral(cell) || /^[-+]?inf(inity)?$/i.test(cell);
}
