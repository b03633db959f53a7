import { firstIndexWhere } from '../binary-search';

/**
 * Counts numbers in buckets of a relative width. A bucket is the numbers that agree in sign, exponent and the first `bits` of their
 * fraction. A coarser bucket is made of whole finer ones, so the histogram does not depend on the order of its numbers.
 * This is a stored format.
 */
export interface Histogram {
  bits: number;
  /** Each bucket's bound that is nearer to zero, in rising order. */
  buckets: number[];
  counts: number[];
  min: number;
  max: number;
}

const ALL_BITS = 52;
/** It keeps this many different numbers as they are. */
const EXACT_BUCKETS = 128;
/** It keeps its wanted precision for as many buckets as this many powers of two have. */
const OCTAVES = 32;

const DOUBLE = new DataView(new ArrayBuffer(8));

/** How many bits put the middle of a bucket within `relativeError` of all its numbers. */
export function bitsFor(relativeError: number): number {
  return Math.ceil(-Math.log2(relativeError)) - 1;
}

export function addNumber(histogram: Histogram | null, given: number, wantedBits: number): Histogram {
  const value = given === 0 ? 0 : given;
  if (histogram === null) return { bits: ALL_BITS, buckets: [value], counts: [1], min: value, max: value };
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
export function percentileOf({ bits, buckets, counts, min, max }: Histogram, fraction: number): number {
  const total = counts.reduce((sum, count) => sum + count, 0);
  // Without the allowance, 0.07 of 100 would round up to 8.
  const rank = Math.ceil(fraction * total * (1 - 2 * Number.EPSILON));
  if (rank <= 1 || rank >= total) return rank <= 1 ? min : max;
  let at = 0;
  for (let below = counts[0] as number; below < rank;) below += counts[++at] as number;
  return Math.min(Math.max(middleOf(buckets[at] as number, bits), min), max);
}

function addCount({ bits, buckets, counts }: Histogram, value: number, count: number): void {
  const bucket = bucketOf(value, bits);
  const at = firstIndexWhere(buckets, (one) => one >= bucket);
  if (buckets[at] === bucket) (counts[at] as number) += count;
  else {
    buckets.splice(at, 0, bucket);
    counts.splice(at, 0, count);
  }
}

function addCounts(histogram: Histogram, { buckets, counts }: Histogram): void {
  for (const [at, bucket] of buckets.entries()) addCount(histogram, bucket, counts[at] as number);
}

function bounded(histogram: Histogram, wantedBits: number): Histogram {
  const { bits, buckets } = histogram;
  if (bits === 0 || buckets.length <= (bits === ALL_BITS ? EXACT_BUCKETS : OCTAVES << wantedBits)) return histogram;
  return bounded(coarsened(histogram, Math.min(bits - 1, wantedBits)), wantedBits);
}

function coarsened(histogram: Histogram, bits: number): Histogram {
  const coarser = { ...histogram, bits, buckets: [], counts: [] };
  addCounts(coarser, histogram);
  return coarser;
}

/** Short of all bits, there are at most 20, which are in a double's first word. */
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
