import { types } from 'node:util';
import type { Range } from '../contract';
import { invalidArgument, show } from '../errors';
import { checkOptionNames } from '../option-names';
import { prefixEnd, type Bytes } from './bytes';

export interface KeyRange {
  readonly gte: Bytes;
  readonly lt: Bytes;
  readonly reverse: boolean;
}

/** No encoded key starts with ff. */
export const ALL_KEYS: KeyRange = { gte: '\0', lt: '\xff', reverse: false };

/** Checks a user's range, and gives its bounds as `encode` makes them. */
export function keyRangeOf<K>(
  range: Range<K>,
  encode: (bound: unknown) => Bytes,
  hasKeyCodec = false,
): { gte: Bytes; lt: Bytes; reverse: boolean; limit: number } {
  checkOptionNames('A range', range, ['prefix', 'gte', 'lt', 'reverse', 'limit']);
  const direction = directionOf(range);
  const { prefix } = range;
  let gte = range.gte === undefined ? ALL_KEYS.gte : encode(range.gte);
  let lt = range.lt === undefined ? ALL_KEYS.lt : encode(range.lt);
  if (prefix !== undefined) {
    const elements = !hasKeyCodec && Array.isArray(prefix);
    if (!hasKeyCodec && !elements && typeof prefix !== 'string' && !types.isUint8Array(prefix))
      throw invalidArgument(`prefix must be a string, bytes or an array, not ${show(prefix)}.`);
    const start = encode(prefix);
    // After a whole element comes a tag. An ff there would be the rest of an escape, inside a longer element.
    const end = elements ? `${start}\xff` : prefixEnd(start);
    if (start > gte) gte = start;
    if (end < lt) lt = end;
  }
  return { gte, lt, ...direction };
}

export function directionOf({ reverse = false, limit = Infinity }: Pick<Range, 'reverse' | 'limit'>) {
  if (limit !== Infinity && !(Number.isInteger(limit) && limit >= 0))
    throw invalidArgument(`limit must be a whole number from 0 up, not ${show(limit)}.`);
  if (typeof reverse !== 'boolean') throw invalidArgument(`reverse must be true or false, not ${show(reverse)}.`);
  return { reverse, limit };
}
