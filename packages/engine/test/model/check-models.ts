import type { Config } from '@statekeep/core';
import fc from 'fast-check';
import type { Interceptors } from '../intercepting-provider';
import { newFolder, storedEntries } from '../rig';
import { ASYNC_CASES } from './async-cases';
import { inputsOf, total, type Case, type Event, type Held } from './case';
import { GROUPING_CASES, SINGLE_OPERATORS } from './cases';
import { CRASH_POINTS, runWithCrashes, type Script } from './crashing-run';
import { InputsModel } from './inputs-model';
import { SESSION_CASES } from './session-cases';
import { SEVERAL_INPUTS } from './several-inputs-cases';
import { TRANSFORM_CASES } from './transform-cases';

const CASES = [...GROUPING_CASES, ...TRANSFORM_CASES, ...SEVERAL_INPUTS, ...ASYNC_CASES, ...SESSION_CASES];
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

const batches = exactly(BATCHES, fc.array(event, { maxLength: 8 }));

/** Times are multiples of 5 as often as not, to land on the bounds. They drift up from below zero, out of order. */
const drifting = (input: Omit<Event, 'id'>[][], name: string, pace: number) =>
  input.map((rows, i) =>
    rows.map((row, j) => ({
      ...row,
      id: `${name}${i}.${j}`,
      time: pace * i + row.time - (row.value % 2 === 0 ? row.time % 5 : 0),
    })),
  );

/** The second input's event time goes twice as fast, so it is held back. */
const scripts: fc.Arbitrary<Script> = fc
  .record({
    slow: batches,
    fast: batches,
    steps: exactly(BATCHES + 1, fc.constantFrom(0, 1, 5, 12, 13, 25, 30)),
    crashes: exactly(CRASH_POINTS.length, fc.nat(BATCHES)),
    partitions: fc.integer({ min: 2, max: 3 }),
  })
  .map(({ slow, fast, steps, ...others }) => ({
    ...others,
    inputs: [drifting(slow, 'slow ', 10), drifting(fast, 'fast ', 20)],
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
  const inputs = new InputsModel(inputsOf(testCase), script);
  const step = () => testCase.model(state, ...inputs.next());

  const single = SINGLE_OPERATORS.includes(testCase);
  for (let id = 0; id <= deliveries.at(-1)![0]; id++) {
    const keysBefore = state.size;
    const [first, ...repeats] = deliveries.filter((delivery) => delivery[0] === id).map(([, rows]) => rows);
    expect({ id, rows: first && sorted(first) }).toEqual({ id, rows: sorted(step()) });
    expect({ id, repeats }).toEqual({ id, repeats: repeats.map(() => first) });
    // A batch beyond the input runs only for a timeout or a window. One for expiry may find the entries refreshed.
    if (id >= BATCHES && single && testCase.config === undefined) expect(state.size).toBeLessThan(keysBefore);
  }
  expect(inputs.hasMore).toBe(false);

  for (const name of testCase.indexes ?? []) {
    const sizes = (await storedEntries(config, name)).map(({ value }) =>
      value.kind === 'time index' ? value.size : 0,
    );
    const count = (field: 'index' | 'lingersIn') => [...state.values()].filter((held) => held[field] === name).length;
    expect(total(sizes)).toBeGreaterThanOrEqual(count('index'));
    expect(total(sizes)).toBeLessThanOrEqual(count('index') + count('lingersIn'));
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
