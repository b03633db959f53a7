// Read-modify-write of 100-byte values, each a counter and its padding.
import fs from 'node:fs';

export const VALUE_BYTES = 100;
export const BATCH_SIZE = 10_000;
const ZIPF_EXPONENT = 0.99;

export const keyOf = (index) => `key-${100_000_000 + index}`;

const PADDING = '.'.repeat(VALUE_BYTES - 8);
export const textOf = (count) => 10_000_000 + count + PADDING;
export const countIn = (text) => Number(text.slice(0, 8)) - 10_000_000;

/** Marsaglia's xorshift32, as a fraction. */
function seeded(state) {
  return () => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) / 2 ** 32;
  };
}

/** Ranks follow the inverse of the continuous distribution, and are then scattered so that hot keys are not neighbours. */
function zipfian(keys, random) {
  const power = 1 - ZIPF_EXPONENT;
  return () => (Math.floor((random() * ((keys + 1) ** power - 1) + 1) ** (1 / power)) * 611_953) % keys;
}

/** Each batch is the distinct keys among 10,000 draws, as indexes. */
export function* batchesOf({ keys, batches, distribution = 'uniform' }) {
  const random = seeded(2001);
  const draw = distribution === 'zipfian' ? zipfian(keys, random) : () => Math.floor(random() * keys);
  for (let batch = 0; batch < batches; batch++)
    yield Int32Array.from(new Set(Array.from({ length: BATCH_SIZE }, draw)));
}

/** Draws the batches now and keeps them in a file, so that they add neither to a subject's time nor to its memory. */
export function spooled(workload, file) {
  const fd = fs.openSync(file, 'w+');
  const sizes = Array.from(batchesOf(workload), (batch) => fs.writeSync(fd, batch));
  return (function* () {
    let at = 0;
    for (const size of sizes) {
      const batch = new Int32Array(size / Int32Array.BYTES_PER_ELEMENT);
      at += fs.readSync(fd, batch, 0, size, at);
      yield batch;
    }
    fs.closeSync(fd);
  })();
}

export function* loadBatches(keys) {
  for (let from = 0; from < keys; from += BATCH_SIZE) {
    yield Array.from({ length: Math.min(BATCH_SIZE, keys - from) }, (_, i) => keyOf(from + i));
  }
}

/** What the counters that a subject reads must add up to. */
export function expectedSum(workload) {
  const counts = new Int32Array(workload.keys);
  let sum = 0;
  for (const batch of batchesOf(workload)) for (const index of batch) sum += counts[index]++;
  return sum;
}

/** Cuts a batch into the calls of a bare client. */
export function inCalls(items, size = 1000) {
  return Array.from({ length: Math.ceil(items.length / size) }, (_, i) => items.slice(i * size, (i + 1) * size));
}
