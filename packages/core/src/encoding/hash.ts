import { randomInt } from 'node:crypto';
import type { Bytes } from './bytes';

/** In a test runner's sandbox, looking up the global for each byte costs many times the work itself. */
export const { imul } = Math;

/** Random, so that nobody can choose keys that collide. */
const SEED = randomInt(2 ** 30);

/** 30 bits for a hash table, and never 0. It differs from process to process. */
export function hashOf(key: Bytes, salt = 0): number {
  let hash = imul(SEED ^ salt, 0x9e3779b1);
  for (let i = 0; i < key.length; i++) {
    hash = imul(hash ^ key.charCodeAt(i), 0x5bd1e995);
    hash ^= hash >>> 15;
  }
  return hash >>> 2 || 1;
}
