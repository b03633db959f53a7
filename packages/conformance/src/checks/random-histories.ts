import fc from 'fast-check';
import type { Check } from '../harness/check';
import { histories } from '../model/history';
import { Simulation } from '../model/simulation';

export function randomHistories(strict: boolean): Check {
  return {
    name: 'random histories agree with a model of the contract',
    rounds: ({ histories }) => histories,
    async run(trial) {
      const { seed, histories: numRuns, testTimeoutMs } = trial.tuning;
      let partitionId = 0;
      // Shrinking can take long on a remote backend, so it stops in time to report what it has.
      let shrinkUntil = Infinity;
      const property = fc.asyncProperty(histories(strict), async (history) => {
        if (performance.now() > shrinkUntil) return;
        try {
          await Simulation.play(trial, { partitionId: partitionId++ }, history);
        } catch (error) {
          shrinkUntil = Math.min(shrinkUntil, performance.now() + testTimeoutMs / 6);
          throw error;
        }
      });
      // Unbiased, or the first runs, which are most of a short round, would all be tiny.
      await fc.assert(property, {
        seed: seed * 2 + Number(strict),
        numRuns,
        plugins: [fc.unbiased()],
        includeErrorInReport: true,
      });
    },
  };
}
