import { types } from 'node:util';
import type { ColumnType } from '../options';
import { isMissing } from './convert';
import { isCode, isNumeral } from './numbers';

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
  return values.some((value) => typeof value === 'bigint' && !Number.isSafeInteger(Number(value)))
    ? 'bigint'
    : 'number';
}

/**
 * A column of numbers with a few spoiled cells ("#REF!", "about 5", a unit below the header) is still one of numbers,
 * so that those cells are refused. Taking it for text would turn the user's sums into concatenations without a word.
 */
function inferFromText(cells: readonly string[]): ColumnType {
  if (cells.every((cell) => /^(true|false)$/i.test(cell))) return 'boolean';
  if (cells.some(isCode)) return 'string';
  const isNumber = (cell: string): boolean => isNumeral(cell) || /^[-+]?inf(inity)?$/i.test(cell);
  const others = cells.filter((cell) => !isNumber(cell));
  if (others.length === 1 && others[0] === cells[0] && cells.length > 3 && !/\d/.test(cells[0] ?? '')) return 'number';
  // Names like A12 among numbers make a column of ids.
  const hasNames = others.some((cell) => /^\p{L}[\p{L}\d_-]*$|^\d[\w-]*[a-z\d]$/iu.test(cell));
  return hasNames || others.length * 2 > cells.length ? 'string' : 'number';
}
