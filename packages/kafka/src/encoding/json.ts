import { isOddNumber, spellOut } from '@statekeep/engine/for-kafka';

/** Deeper than this may be a cycle, which `JSON.stringify` reports better than a stack overflow does. */
const MAX_DEPTH = 16;

/** JSON as `fileSink` writes it, where nothing turns into `null` or `{}`. */
export function toJson(value: unknown): string {
  // A replacer halves the speed.
  return isPlain(value, MAX_DEPTH) ? JSON.stringify(value ?? null) : JSON.stringify(value, spellOut);
}

function isPlain(value: unknown, depth: number): boolean {
  if (typeof value !== 'object' || value === null) return !isOddNumber(value);
  if (depth === 0 || (Symbol.iterator in value && !Array.isArray(value))) return false;
  return Object.values(value).every((part) => isPlain(part, depth - 1));
}
