import { types } from 'node:util';
import { invalidArgument, show } from '@statekeep/core/for-packages';

const SYNCHRONOUS = 'Do asynchronous work in mapAsync, the source or the sink.';

/** An async function would touch its state after the batch had moved on, and a promise would pass any filter. */
export function checkFunction(what: string, given: unknown): void {
  if (typeof given !== 'function') throw invalidArgument(`${what} needs a function, not ${show(given)}.`);
  if (types.isAsyncFunction(given)) throw invalidArgument(`${what} needs a synchronous function. ${SYNCHRONOUS}`);
}

/** What a function returned. One that is not declared `async` can return a promise all the same. */
export function settled<T>(result: T): T {
  if (typeof result !== 'object' || typeof (result as { then?: unknown } | null)?.then !== 'function') return result;
  throw invalidArgument(`The function returned a promise. ${SYNCHRONOUS}`);
}

export function checkInteger(what: string, given: unknown, least: number): number {
  if (typeof given === 'number' && Number.isInteger(given) && given >= least) return given;
  throw invalidArgument(`${what} must be a whole number from ${least} up, not ${show(given)}.`);
}

export function checkChoice(what: string, given: unknown, choices: readonly string[]): void {
  if (!choices.some((choice) => choice === given))
    throw invalidArgument(`${what} must be one of ${choices.join(', ')}, not ${show(given)}.`);
}
