import type { Bytes } from '@statekeep/core';
import { firstIndexWhere } from '../binary-search';

/**
 * A HyperLogLog. It starts as the sorted hashes of its values, which count them exactly, and becomes a byte for each register
 * when it has more than one hash for 16 registers. It depends only on the set of its values. This is a stored format.
 */
export type DistinctSketch = number[] | Uint8Array;

/** A hash has 52 bits, so that a number holds it. Its high bits choose the register, and its low 32 give the rank. */
const HASH_RANGE = 2 ** 52;
const RANK_BITS = 32;

/** How many registers give a standard error of at most `relativeError`. */
export function registersFor(relativeError: number): number {
  return 2 ** Math.ceil(2 * Math.log2(1.04 / relativeError));
}

export function hashOf(bytes: Bytes): number {
  return (murmur3(bytes, 1) >>> 12) * 2 ** RANK_BITS + murmur3(bytes, 2);
}

export function addHash(sketch: DistinctSketch, hash: number, registers: number): DistinctSketch {
  if (!Array.isArray(sketch)) {
    const at = Math.floor((hash / HASH_RANGE) * sketch.length);
    sketch[at] = Math.max(sketch[at] as number, Math.clz32(hash) + 1);
    return sketch;
  }
  const at = firstIndexWhere(sketch, (one) => one >= hash);
  if (sketch[at] !== hash) sketch.splice(at, 0, hash);
  return sketch.length > registers / 16 ? mergeDistinct(new Uint8Array(registers), sketch, registers) : sketch;
}

/** It may change either. */
export function mergeDistinct(a: DistinctSketch, b: DistinctSketch, registers: number): DistinctSketch {
  if (Array.isArray(b)) return b.reduce<DistinctSketch>((sketch, hash) => addHash(sketch, hash, registers), a);
  if (Array.isArray(a)) return mergeDistinct(b, a, registers);
  for (let at = 0; at < a.length; at++) a[at] = Math.max(a[at] as number, b[at] as number);
  return a;
}

/** Otmar Ertl's improved estimator, which needs no table of biases. A rank above 32 is too rare to need its correction. */
export function countDistinct(sketch: DistinctSketch): number {
  if (Array.isArray(sketch)) return sketch.length;
  const { length } = sketch;
  const byRank = new Int32Array(RANK_BITS + 2);
  for (let at = 0; at < length; at++) (byRank[sketch[at] as number] as number)++;
  let sum = 0;
  for (let rank = RANK_BITS + 1; rank > 0; rank--) sum = (sum + (byRank[rank] as number)) / 2;
  sum += length * sigma((byRank[0] as number) / length);
  return Math.round(length ** 2 / (2 * Math.LN2 * sum));
}

/** What the empty registers weigh, given their share. */
function sigma(share: number): number {
  let sum = share;
  for (let power = share ** 2, weight = 1; sum + power * weight > sum; power *= power, weight *= 2)
    sum += power * weight;
  return sum;
}

/** The 32-bit MurmurHash3. */
export function murmur3(bytes: Bytes, seed: number): number {
  let hash = seed;
  for (let at = 0; at < bytes.length; at += 4) {
    const size = Math.min(4, bytes.length - at);
    let block = 0;
    for (let i = 0; i < size; i++) block |= bytes.charCodeAt(at + i) << (8 * i);
    hash ^= Math.imul(rotate(Math.imul(block, 0xcc9e2d51), 15), 0x1b873593);
    if (size === 4) hash = (Math.imul(rotate(hash, 13), 5) + 0xe6546b64) | 0;
  }
  hash ^= bytes.length;
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  hash = Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35);
  return (hash ^ (hash >>> 16)) >>> 0;
}

function rotate(word: number, by: number): number {
  return (word << by) | (word >>> (32 - by));
}
