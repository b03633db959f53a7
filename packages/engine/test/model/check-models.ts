import type { Config } from '@statekeep/core';
import fc from 'fast-check';
import type { Interceptors } from '../intercepting-provider';
import { newFolder, storedEntries } from '../rig';
import { CASES, DELAY, SINGLE_OPERATORS, type Case, type Held } from './cases';
import { CRASH_POINTS, runWithCrashes, type Script } from './crashing-run';

const BATCHES = 10;
const SEED = Number(process.env.STATEKEEP_SEED ?? 4);
/** Raise it for a longer round. */
const RUNS = Number(process.env.STATEKEEP_MODEL_RUNS ?? 1);

const exactly = <T>(length: number, item: fc.Arbitrary<T>) => fc.array(item, { minLength: length, maxLength: length });

const event = fc.record({
  key: fc.constantFrom('a', 'b', '7', 7, null, ['a', 7]),
  value: fc.integer({ min: 0, max: 9 }),
  time: fc.integer({ min: -45, max: 10 }),
});

/** Times are multiples of 5 as often as not, to land on the bounds. Event times drift up from below zero, out of order. */
const scripts: fc.Arbitrary<Script> = fc
  .record({
    batches: exactly(BATCHES, fc.array(event, { maxLength: 8 })),
    steps: exactly(BATCHES + 1, fc.constantFrom(0, 1, 5, 12, 13, 25, 30)),
    crashes: exactly(CRASH_POINTS.length, fc.nat(BATCHES - 1)),
    partitions: fc.integer({ min: 2, max: 3 }),
  })
  .map(({ batches, steps, ...others }) => ({
    ...others,
    batches: batches.map((rows, i) =>
      rows.map((row) => ({ ...row, time: 10 * i + row.time - (row.value % 2 === 0 ? row.time % 5 : 0) })),
    ),
    times: steps.map((_, i) => steps.slice(0, i + 1).reduce((sum, step) => sum + step, 1000)),
  }));

const sorted = (rows: unknown[]) => rows.map((row) => JSON.stringify(row)).sort();

/** Runs every operator against its model, with a crash and a restart at each step of some batch. */
export function testOperatorsAgainstModels(
  backend: (folder: string) => Config,
  { runs = RUNS, interceptors }: { runs?: number; interceptors?: Interceptors } = {},
): void {
  test.each(CASES)(
    '$name',
    (testCase) => {
      const property = fc.asyncProperty(scripts, (script) => {
        const folder = newFolder();
        return check(
          testCase,
          script,
          { checkpointLocation: `${folder}/checkpoint`, ...backend(folder) },
          interceptors,
        );
      });
      return fc.assert(property, {
        seed: SEED + CASES.indexOf(testCase),
        numRuns: runs,
        unbiased: true,
        endOnFailure: true,
      });
    },
    runs * 60_000,
  );
}

async function check(testCase: Case, script: Script, config: Config, interceptors?: Interceptors) {
  const deliveries = await runWithCrashes(testCase, script, config, interceptors);
  const state = new Map<string, Held>();
  let [batchId, late, watermark] = [0, -Infinity, -Infinity];
  function step() {
    const events = script.batches[batchId] ?? [];
    const now = script.times[Math.min(batchId, BATCHES)];
    const rows = testCase.model(state, events, { batchId: batchId++, now, watermark, late });
    [late, watermark] = [watermark, Math.max(watermark, ...events.map(({ time }) => time - DELAY))];
    return rows;
  }

  const last = deliveries.at(-1)![0];
  expect(last).toBeGreaterThanOrEqual(BATCHES - 1);
  const single = SINGLE_OPERATORS.includes(testCase);
  while (batchId <= last) {
    const [id, keysBefore] = [batchId, state.size];
    const expected = sorted(step());
    const attempts = deliveries.filter((delivery) => delivery[0] === id).map(([, rows]) => sorted(rows));
    expect({ id, attempts }).toEqual({ id, attempts: [expected, ...attempts.slice(1).fill(expected)] });
    // A batch beyond the input runs only for a timeout or a window. One for expiry may find the entries refreshed.
    if (id >= BATCHES && single && testCase.config === undefined) expect(state.size).toBeLessThan(keysBefore);
  }

  if (single) {
    const stored = await storedEntries(config);
    expect(stored).toHaveLength(state.size);
    const own = [...state.values()].filter((held) => held.stored !== undefined);
    if (own.length > 0)
      expect(sorted(stored.map(({ key, value }) => [key, value]))).toEqual(
        sorted(own.map((held) => [held.key, held.stored])),
      );
    const timeouts = [...state.values()].filter(({ timeout }) => Number.isFinite(timeout));
    expect(await storedEntries(config, 'timers')).toHaveLength(2 * timeouts.length);
  }
  // The query has left nothing that is due.
  const left = [...state.values()];
  step();
  const lost = left.filter((held) => ![...state.values()].includes(held) && held.touchedAt === undefined);
  expect(lost).toEqual([]);
}
