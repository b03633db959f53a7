import { firstPassing } from '../binary-search';

/**
 * Counts numbers in buckets of a relative width. A bucket is the numbers that agree in sign, exponent and the first `bits` of their
 * fraction. A coarser bucket is made of whole finer ones, so the histogram does not depend on the order of its numbers.
 * This is a stored format.
 */
export interface Histogram {
  bits: number;
  /**
   * In rising order, each bucket's bound that is nearer to zero, and its count. They are packed because a key that gets one
   * row a batch is decoded and encoded for each row.
   */
  buckets: Uint8Array;
  min: number;
  max: number;
}

const ALL_BITS = 52;
const COUNT_BYTES = 5;
/** It keeps this many different numbers as they are. */
const EXACT_BUCKETS = 128;
/** It keeps its wanted precision for as many buckets as this many powers of two have. */
const OCTAVES = 32;

const DOUBLE = new DataView(new ArrayBuffer(8));

/** How many bits put the middle of a bucket within `relativeError` of all its numbers. */
export function bitsFor(relativeError: number): number {
  return Math.ceil(-Math.log2(relativeError)) - 1;
}

export function addNumber(before: Histogram | null, given: number, wantedBits: number): Histogram {
  const value = given === 0 ? 0 : given;
  const histogram = before ?? { bits: ALL_BITS, buckets: new Uint8Array(), min: value, max: value };
  histogram.min = Math.min(histogram.min, value);
  histogram.max = Math.max(histogram.max, value);
  addCount(histogram, value, 1);
  return bounded(histogram, wantedBits);
}

export function mergeHistograms(a: Histogram, b: Histogram, wantedBits: number): Histogram {
  const merged = b.bits < a.bits ? coarsened(a, b.bits) : a;
  addCounts(merged, b);
  merged.min = Math.min(a.min, b.min);
  merged.max = Math.max(a.max, b.max);
  return bounded(merged, wantedBits);
}

/** The least number that has at least `fraction` of all at or below it, or else the middle of its bucket. */
export function percentileOf(histogram: Histogram, fraction: number): number {
  const { bits, min, max } = histogram;
  let total = 0;
  for (let at = lengthOf(histogram) - 1; at >= 0; at--) total += countAt(histogram, at);
  // Without the allowance, 0.07 of 100 would round up to 8.
  const rank = Math.ceil(fraction * total * (1 - 2 * Number.EPSILON));
  if (rank <= 1 || rank >= total) return rank <= 1 ? min : max;
  let at = 0;
  for (let below = countAt(histogram, 0); below < rank;) below += countAt(histogram, ++at);
  return Math.min(Math.max(middleOf(bucketAt(histogram, at), bits), min), max);
}

function addCount(histogram: Histogram, value: number, count: number): void {
  const bucket = bucketOf(value, histogram.bits);
  const length = lengthOf(histogram);
  const at = firstPassing(length, (one) => bucketAt(histogram, one) >= bucket);
  if (at === length || bucketAt(histogram, at) !== bucket) insert(histogram, at, bucket);
  const end = (at + 1) * widthOf(histogram);
  let rest = countAt(histogram, at) + count;
  for (let i = 1; i <= COUNT_BYTES; i++, rest = Math.floor(rest / 256)) histogram.buckets[end - i] = rest % 256;
}

function addCounts(histogram: Histogram, other: Histogram): void {
  for (let at = 0; at < lengthOf(other); at++) addCount(histogram, bucketAt(other, at), countAt(other, at));
}

function bounded(histogram: Histogram, wantedBits: number): Histogram {
  const { bits } = histogram;
  const limit = bits === ALL_BITS ? EXACT_BUCKETS : OCTAVES << wantedBits;
  if (bits === 0 || lengthOf(histogram) <= limit) return histogram;
  return bounded(coarsened(histogram, Math.min(bits - 1, wantedBits)), wantedBits);
}

function coarsened(histogram: Histogram, bits: number): Histogram {
  const coarser = { ...histogram, bits, buckets: new Uint8Array() };
  addCounts(coarser, histogram);
  return coarser;
}

function widthOf({ bits }: Histogram): number {
  return (bits === ALL_BITS ? 8 : 3) + COUNT_BYTES;
}

function lengthOf(histogram: Histogram): number {
  return histogram.buckets.length / widthOf(histogram);
}

function bucketAt(histogram: Histogram, at: number): number {
  const width = widthOf(histogram);
  DOUBLE.setFloat64(0, 0);
  for (let i = 0; i < width - COUNT_BYTES; i++) DOUBLE.setUint8(i, histogram.buckets[at * width + i] as number);
  return DOUBLE.getFloat64(0);
}

function countAt(histogram: Histogram, at: number): number {
  const end = (at + 1) * widthOf(histogram);
  let count = 0;
  for (let i = end - COUNT_BYTES; i < end; i++) count = count * 256 + (histogram.buckets[i] as number);
  return count;
}

function insert(histogram: Histogram, at: number, bucket: number): void {
  const [old, width] = [histogram.buckets, widthOf(histogram)];
  const buckets = (histogram.buckets = new Uint8Array(old.length + width));
  buckets.set(old);
  buckets.copyWithin((at + 1) * width, at * width).fill(0, at * width, (at + 1) * width);
  DOUBLE.setFloat64(0, bucket);
  for (let i = 0; i < width - COUNT_BYTES; i++) buckets[at * width + i] = DOUBLE.getUint8(i);
}

/** Short of all bits, there are at most 12, which are in a double's first three bytes. */
function bucketOf(value: number, bits: number): number {
  if (bits === ALL_BITS) return value;
  DOUBLE.setFloat64(0, value);
  DOUBLE.setInt32(0, DOUBLE.getInt32(0) & (-1 << (20 - bits)));
  DOUBLE.setInt32(4, 0);
  return DOUBLE.getFloat64(0) || 0;
}

function middleOf(bucket: number, bits: number): number {
  if (bits === ALL_BITS || bucket === 0 || !Number.isFinite(bucket)) return bucket;
  DOUBLE.setFloat64(0, bucket);
  DOUBLE.setInt32(0, DOUBLE.getInt32(0) | (1 << (19 - bits)));
  return DOUBLE.getFloat64(0);
}
