import { Budget, MAX_PAGE_BYTES, sizeOfValues, type Pace } from '../backend/paging';
import { lowerBound, type Bytes } from '../encoding/bytes';
import { keyOrder } from '../encoding/key-order';
import { Cause, keyOfStep, type Step } from '../versions/history';
import type { Rewind } from '../versions/rewind';
import type { VersionView } from '../versions/view';

// A commit holds what it writes, but what that replaces may be far larger. These read it a page at a time, in key order.

/** A step whose key has not been read. */
export type BlindStep = Omit<Step, 'before'>;

/** What the keys hold: all of them, or the first few if that is much more than the commit itself writes. */
export async function readReplaced(
  base: VersionView,
  keys: readonly Bytes[],
  writtenBytes: number,
  pace: Pace,
): Promise<(Bytes | undefined)[]> {
  const budget = new Budget(MAX_PAGE_BYTES + writtenBytes);
  const befores: (Bytes | undefined)[] = [];
  for await (const { values } of base.getInPages(keys, pace)) {
    for (const value of values) befores.push(value);
    budget.spend(sizeOfValues(values));
    if (budget.spent) break;
  }
  return befores;
}

export function inKeyOrder(steps: readonly BlindStep[]): BlindStep[] {
  return keyOrder(steps.map(keyOfStep)).map((index) => steps[index] as BlindStep);
}

/** The steps from `base`, without the removals of keys that it lacks. */
export async function* stepsFrom(base: VersionView, sorted: readonly BlindStep[]): AsyncGenerator<Step[]> {
  for await (const steps of withBefores(base, sorted))
    yield steps.filter(({ before, after }) => before !== undefined || after !== undefined);
}

/** The steps from the latest version to the new one, by way of the base. */
export async function* stepsBack(rewind: Rewind, sorted: readonly BlindStep[]): AsyncGenerator<Step[]> {
  const keys = sorted.map(keyOfStep);
  for await (const { rows, range } of rewind.pages()) {
    for (const { key, after } of sorted.slice(lowerBound(keys, range.gte), lowerBound(keys, range.lt)))
      rows.set(key, after);
    const steps = Array.from(rows, ([key, after]) => ({ key, after, cause: Cause.Write }));
    yield* withBefores(rewind.latest, inKeyOrder(steps));
  }
}

async function* withBefores(view: VersionView, steps: readonly BlindStep[]): AsyncGenerator<Step[]> {
  for await (const { from, values } of view.getInPages(steps.map(keyOfStep))) {
    yield values.map((before, i) => {
      const { key, after, cause } = steps[from + i] as BlindStep;
      return { key, before, after, cause };
    });
  }
}
