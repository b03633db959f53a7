import { clearTimeout, setImmediate, setTimeout } from 'node:timers';
import { StateStoreError } from './errors';

/** A longer delay makes a timer fire at once. */
export const MAX_TIMER_MS = 2 ** 31 - 1;

/** Rejects with `UNAVAILABLE` if `request` has not settled in time. The request itself goes on. */
export function withTimeout<T>(request: Promise<T>, timeoutMs: number, what: string): Promise<T> {
  return new Promise((resolve, reject) => {
    const expire = () => {
      reject(
        new StateStoreError(
          'UNAVAILABLE',
          `${what} did not answer within ${timeoutMs} ms. Check it, or raise timeoutMs.`,
        ),
      );
    };
    // After a blocked event loop, timers run before I/O: let a reply that is already waiting win.
    const timer = setTimeout(() => setImmediate(expire), timeoutMs);
    request
      .finally(() => {
        clearTimeout(timer);
      })
      .then(resolve, reject);
  });
}
