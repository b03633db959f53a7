import { MAX_TIMER_MS } from '@statekeep/core/for-packages';
import { runCheck } from './harness/check';
import { readTuning, type ConformanceOptions } from './harness/options';
import { TOPICS } from './topics';

type Hook = (run: () => Promise<void>, timeoutMs: number) => void;

/** Taken from the globals, because importing `@jest/globals` throws outside a test run. */
interface Jest {
  describe: (name: string, define: () => void) => void;
  test: (name: string, run: () => Promise<void>, timeoutMs: number) => void;
  beforeAll: Hook;
  afterAll: Hook;
}

/** Defines the Jest tests that hold a provider to the contract. Call it at the top of a test file. */
export function describeStateStoreProvider(name: string, options: ConformanceOptions): void {
  if (!('describe' in globalThis))
    throw new Error(
      'describeStateStoreProvider needs the globals of Jest. Call it in a test file, with injectGlobals on.',
    );
  if (typeof (options as Partial<ConformanceOptions> | undefined)?.newConfig !== 'function')
    throw new TypeError('describeStateStoreProvider needs newConfig, a function that names a new, empty state.');
  const { describe, test, beforeAll, afterAll } = globalThis as unknown as Jest;
  const tuning = readTuning(options);

  describe(name, () => {
    const unmet: string[] = [];

    beforeAll(async () => {
      await options.setUp?.();
    }, tuning.testTimeoutMs);

    afterAll(async () => {
      // Capabilities are known only once a provider runs, and by then Jest cannot skip a test.
      for (const reason of new Set(unmet)) {
        const count = unmet.filter((one) => one === reason).length;
        process.stderr.write(`${name}: ${count} of the checks marked "[if …]" did not apply: ${reason}.\n`);
      }
      await options.tearDown?.();
    }, tuning.testTimeoutMs);

    for (const topic of TOPICS) {
      describe(topic.name, () => {
        for (const check of topic.checks) {
          test(
            check.needs === undefined ? check.name : `${check.name} [if ${check.needs}]`,
            async () => {
              const reason = await runCheck(check, () => options.newConfig(), tuning);
              if (reason !== undefined) unmet.push(reason);
            },
            Math.min(tuning.testTimeoutMs * (check.rounds?.(tuning) ?? 1), MAX_TIMER_MS),
          );
        }
      });
    }
  });
}
