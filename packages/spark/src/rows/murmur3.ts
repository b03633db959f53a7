// Spark's Murmur3 x86_32. No library will do: it gives each byte after the last whole word a full round of its own.

export function hashInt(value: number, seed: number): number {
  return finish(round(seed, value), 4);
}

export function hashBytes(bytes: Buffer, start: number, end: number, seed: number): number {
  let hash = seed;
  let at = start;
  for (; at + 4 <= end; at += 4) hash = round(hash, bytes.readInt32LE(at));
  for (; at < end; at++) hash = round(hash, bytes.readInt8(at));
  return finish(hash, end - start);
}

function round(hash: number, word: number): number {
  const mixed = Math.imul(rotate(Math.imul(word, 0xcc9e2d51), 15), 0x1b873593);
  return (Math.imul(rotate(hash ^ mixed, 13), 5) + 0xe6546b64) | 0;
}

function rotate(word: number, bits: number): number {
  return (word << bits) | (word >>> (32 - bits));
}

function finish(hash: number, length: number): number {
  hash ^= length;
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  hash = Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35);
  return hash ^ (hash >>> 16);
}
