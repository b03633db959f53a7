import { endianness } from 'node:os';
import { compareBytes, type Bytes } from './bytes';

interface Keyed {
  readonly key: Bytes;
}

const MIN_RANKED_ITEMS = 16;
const MAX_LEVELS = 4;
/** The halves of a 64-bit number. */
const [LOW, HIGH] = endianness() === 'LE' ? [0, 1] : [1, 0];

/**
 * The items in key order. Comparing strings that lie all over the heap is slow, so each item becomes
 * one number, made of the first bytes in which the keys differ and its index, and those are sorted natively.
 */
export function sortByKey<T extends Keyed>(items: readonly T[]): T[] {
  return sortFrom(items, 0, MAX_LEVELS);
}

/** The items' keys agree up to `agreed`. */
function sortFrom<T extends Keyed>(items: readonly T[], agreed: number, levels: number): T[] {
  const count = items.length;
  if (count < MIN_RANKED_ITEMS) return insertionSort(items);
  if (levels === 0) return items.toSorted((a, b) => compareBytes(a.key, b.key));

  const start = commonLength(items, agreed);
  const indexMask = -1 >>> Math.clz32(count);
  const ranks = new Int32Array(2 * count);
  for (let i = 0; i < count; i++) {
    const { key } = items[i] as T;
    ranks[2 * i + HIGH] = fourBytes(key, start);
    ranks[2 * i + LOW] = (fourBytes(key, start + 4) & ~indexMask) | i;
  }
  new BigUint64Array(ranks.buffer).sort();

  const sorted = items.map((_, i) => items[(ranks[2 * i + LOW] as number) & indexMask] as T);
  const isTied = (a: number, b: number) =>
    ranks[2 * a + HIGH] === ranks[2 * b + HIGH] &&
    (((ranks[2 * a + LOW] as number) ^ (ranks[2 * b + LOW] as number)) & ~indexMask) === 0;
  for (let from = 0, to = 1; from < count; from = to++) {
    while (to < count && isTied(from, to)) to++;
    if (to - from > 1)
      for (const item of sortFrom(sorted.slice(from, to), start + 4, levels - 1)) sorted[from++] = item;
  }
  return sorted;
}

/** The built-in sort takes longer than this to get started. */
function insertionSort<T extends Keyed>(items: readonly T[]): T[] {
  const sorted = [...items];
  items.forEach((item, i) => {
    let at = i;
    for (; at > 0 && (sorted[at - 1] as T).key > item.key; at--) sorted[at] = sorted[at - 1] as T;
    sorted[at] = item;
  });
  return sorted;
}

/** A key counts as going on with zeros. That makes ties, but no wrong order. */
function fourBytes(key: Bytes, start: number): number {
  let bytes = 0;
  for (let at = start; at < start + 4; at++) bytes = (bytes << 8) | (at < key.length ? key.charCodeAt(at) : 0);
  return bytes;
}

/** How far the keys agree, given that they do up to `agreed`. */
function commonLength(items: readonly Keyed[], agreed: number): number {
  const first = (items[0] as Keyed).key;
  let length = first.length;
  for (let i = 1; i < items.length && length > agreed; i++) {
    const { key } = items[i] as Keyed;
    let at = agreed;
    for (const end = Math.min(length, key.length); at < end && key.charCodeAt(at) === first.charCodeAt(at);) at++;
    length = at;
  }
  return Math.max(length, agreed);
}
