import { setTimeout as sleep } from 'node:timers/promises';

const DEADLINE_MS = 45_000;

/** Tries `check` until it gives something other than `false` without throwing. */
export async function waitUntil<T>(what: string, check: () => T | false | Promise<T | false>): Promise<T> {
  const deadline = performance.now() + DEADLINE_MS;
  for (let cause: unknown; ; await sleep(25)) {
    try {
      const result = await check();
      if (result !== false) return result;
    } catch (error) {
      cause = error;
    }
    if (performance.now() > deadline) throw new Error(`Gave up waiting until ${what}.`, { cause });
  }
}
