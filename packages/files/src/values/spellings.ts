import { show } from '@statekeep/core/for-packages';
import type { Notation } from './convert';
import { isRounded, plainNumeral } from './numbers';
import type { FileColumn } from './schema';

/** No numeral that is shorter has more digits than a number holds. */
const LONG_NUMERAL = 16;

/**
 * Says what is lost, if anything, when a cell of an undeclared column becomes a number. A column cannot simply be text
 * for that: 1.10 and 1.1 are two versions, but one price.
 */
export function lossIn(cell: string, value: number, column: FileColumn, notation: Notation): string | undefined {
  if (column.decimals?.[0] === 0 && isShortInteger(cell)) return undefined;
  const hasExponent = cell.includes('e') || cell.includes('E');
  if (hasExponent && /^\d+e\d+$/i.test(cell)) return 'has cells like 1e5, which are read as powers of ten';
  const mayBeRounded = (hasExponent || cell.length >= LONG_NUMERAL) && String(value) !== cell;
  if (mayBeRounded && isRounded(plainNumeral(cell.trim(), notation) ?? ''))
    return 'has more digits than a number holds, and is rounded';
  if (hasExponent) return undefined;

  const mark = cell.lastIndexOf(notation.decimal ?? notation.usualDecimal ?? (cell.includes('.') ? '.' : ','));
  const decimals = mark < 0 ? 0 : cell.length - mark - 1;
  const padded = cell.endsWith('0') ? decimals : 0;
  const seen = (column.decimals ??= [decimals, padded]);
  if (decimals >= seen[0] && padded <= seen[1]) return undefined;
  const before = seen[0] < seen[1];
  column.decimals = [Math.min(seen[0], decimals), Math.max(seen[1], padded)];
  if (before || column.decimals[0] >= column.decimals[1]) return undefined;
  return `is read as numbers, in which ${show(cell)} is the same with or without zeros at its end, as 1.10 and 1.1 are`;
}

/** Most cells are, and a loop is cheaper than the searches that it spares them. */
function isShortInteger(cell: string): boolean {
  for (let at = 0; at < cell.length; at++) {
    const unit = cell.charCodeAt(at);
    if (unit < 0x30 || unit > 0x39) return false;
  }
  return cell.length < LONG_NUMERAL;
}
