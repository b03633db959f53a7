import { endianness } from 'node:os';
import { compareBytes, type Bytes } from './bytes';

const MIN_RANKED_KEYS = 16;
const MAX_LEVELS = 4;
/** The halves of a 64-bit number. */
const [LOW, HIGH] = endianness() === 'LE' ? [0, 1] : [1, 0];

/**
 * The indexes of the keys, in key order, and in their own where keys are equal. Comparing strings that lie all over the heap
 * is slow, so each key becomes one number, made of the first bytes in which the keys differ and its index, and those are sorted natively.
 */
export function keyOrder(keys: readonly Bytes[]): number[] {
  const order = new Array<number>(keys.length);
  for (let i = 0; i < keys.length; i++) order[i] = i;
  return sortFrom(keys, order, 0, MAX_LEVELS);
}

/** Sorts some indexes in place. Their keys agree up to `agreed`. */
function sortFrom(keys: readonly Bytes[], order: number[], agreed: number, levels: number): number[] {
  const count = order.length;
  if (count < MIN_RANKED_KEYS) return insertionSort(keys, order);
  if (levels === 0) return comparisonSort(keys, order);

  const start = commonLength(keys, order, agreed);
  const indexMask = -1 >>> Math.clz32(keys.length);
  const ranks = new Int32Array(2 * count);
  for (let i = 0; i < count; i++) {
    const index = order[i] as number;
    ranks[2 * i + HIGH] = fourBytes(keys[index] as Bytes, start);
    ranks[2 * i + LOW] = (fourBytes(keys[index] as Bytes, start + 4) & ~indexMask) | index;
  }
  new BigUint64Array(ranks.buffer).sort();

  for (let i = 0; i < count; i++) order[i] = (ranks[2 * i + LOW] as number) & indexMask;
  for (let from = 0, to = 1; from < count; from = to++) {
    while (to < count && areTied(ranks, from, to, indexMask)) to++;
    if (to - from > 1)
      for (const index of sortFrom(keys, order.slice(from, to), start + 4, levels - 1)) order[from++] = index;
  }
  return order;
}

function areTied(ranks: Int32Array, a: number, b: number, indexMask: number): boolean {
  return (
    ranks[2 * a + HIGH] === ranks[2 * b + HIGH] &&
    (((ranks[2 * a + LOW] as number) ^ (ranks[2 * b + LOW] as number)) & ~indexMask) === 0
  );
}

function comparisonSort(keys: readonly Bytes[], order: number[]): number[] {
  return order.sort((a, b) => compareBytes(keys[a] as Bytes, keys[b] as Bytes));
}

/** The built-in sort takes longer than this to get started. */
function insertionSort(keys: readonly Bytes[], order: number[]): number[] {
  for (let i = 1; i < order.length; i++) {
    const index = order[i] as number;
    let at = i;
    for (; at > 0 && (keys[order[at - 1] as number] as Bytes) > (keys[index] as Bytes); at--)
      order[at] = order[at - 1] as number;
    order[at] = index;
  }
  return order;
}

/** A key counts as going on with zeros. That makes ties, but no wrong order. */
function fourBytes(key: Bytes, start: number): number {
  let bytes = 0;
  for (let at = start; at < start + 4; at++) bytes = (bytes << 8) | (at < key.length ? key.charCodeAt(at) : 0);
  return bytes;
}

/** How far the keys agree, given that they do up to `agreed`. */
function commonLength(keys: readonly Bytes[], order: readonly number[], agreed: number): number {
  const first = keys[order[0] as number] as Bytes;
  let length = first.length;
  for (let i = 1; i < order.length && length > agreed; i++) {
    const key = keys[order[i] as number] as Bytes;
    let at = agreed;
    for (const end = Math.min(length, key.length); at < end && key.charCodeAt(at) === first.charCodeAt(at);) at++;
    length = at;
  }
  return Math.max(length, agreed);
}
