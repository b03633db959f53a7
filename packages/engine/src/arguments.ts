import { types } from 'node:util';
import { show } from '@statekeep/core/internal';
import { closest } from 'fastest-levenshtein';
import { invalidArgument } from './errors';

const SYNCHRONOUS = 'Do asynchronous work in the source or the sink.';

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

export function checkOptions(what: string, options: unknown, known: readonly string[]): void {
  if (typeof options !== 'object' || options === null)
    throw invalidArgument(
      `The options of ${what} are an object, with any of ${known.join(', ')}, not ${show(options)}.`,
    );
  const unknown = Object.keys(options).find((name) => !known.includes(name));
  if (unknown !== undefined)
    throw invalidArgument(`${what} has no option ${show(unknown)}. The nearest is ${closest(unknown, known)}.`);
}

export function checkChoice(what: string, given: unknown, choices: readonly string[]): void {
  if (!choices.some((choice) => choice === given))
    throw invalidArgument(`${what} must be one of ${choices.join(', ')}, not ${show(given)}.`);
}
