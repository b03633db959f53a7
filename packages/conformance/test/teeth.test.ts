import { runCheck } from '../src/harness/check';
import { readTuning } from '../src/harness/options';
import { TOPICS } from '../src/topics';
import { BROKEN_BACKENDS } from './broken-backends';
import { BROKEN_PROVIDERS } from './broken-providers';
import { fakeConfig } from './fake-backend';

const CHECKS = TOPICS.flatMap((topic) => topic.checks);
const RANDOM = 'random histories';

// The default seed and number of histories. The short timeout only spares the shrinking of each counterexample.
const TUNING = readTuning({ newConfig: fakeConfig, largeCommitEntries: 500, testTimeoutMs: 1 }, {});

/** Runs the checks whose name starts so, one for each expiry mode if it has modes. */
async function run(start, parts) {
  const checks = CHECKS.filter(({ name }) => name.startsWith(start));
  expect(checks).not.toEqual([]);
  for (const check of checks) expect(await runCheck(check, () => fakeConfig(parts), TUNING)).toBeUndefined();
}

describe.each([...BROKEN_BACKENDS, ...BROKEN_PROVIDERS])(
  'if $fault',
  ({ check, reason, random, Control, ...parts }) => {
    test(`"${check}…" fails, and passes without the fault`, async () => {
      await run(check, { Backend: Control, traits: parts.traits });
      await expect(run(check, parts)).rejects.toThrow(reason);
    });

    if (random) test('the random histories fail', () => expect(run(RANDOM, parts)).rejects.toThrow(/Counterexample/));
  },
);

test('the random histories pass without a fault', () => run(RANDOM, {}));
