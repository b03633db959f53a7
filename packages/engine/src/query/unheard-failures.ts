import { messageOf, warn } from '@statekeep/core';
import { show } from '@statekeep/core/for-packages';

const unheard = new Set<symbol>();

/** A status that the program set itself stands. */
function failTheProcess(): void {
  process.exitCode ??= 1;
}

/**
 * Reports the failure of a query that nobody is waiting for, and makes the process's exit status 1.
 * Returns what to call if the program asks about the failure after all.
 */
export function reportUnheard(queryName: string, error: unknown): () => void {
  warn(`The query ${show(queryName)} failed: ${messageOf(error)}`);
  const failure = Symbol();
  if (unheard.size === 0) process.on('exit', failTheProcess);
  unheard.add(failure);
  return () => {
    if (unheard.delete(failure) && unheard.size === 0) process.off('exit', failTheProcess);
  };
}
