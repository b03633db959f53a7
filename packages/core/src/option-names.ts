import { closest } from 'fastest-levenshtein';
import { invalidArgument, show } from './errors';

/** A misspelt option would be passed over, and the call would do something other than what was meant. */
export function checkOptionNames(what: string, options: unknown, known: readonly string[]): void {
  if (typeof options !== 'object' || options === null || Array.isArray(options))
    throw invalidArgument(`${what} takes an object of options, not ${show(options)}. ${listed(known)}`);
  for (const name in options) {
    if (!known.includes(name) && Object.hasOwn(options, name))
      throw invalidArgument(
        `${what} has no option ${show(name)}. The nearest is ${closest(name, known)}. ${listed(known)}`,
      );
  }
}

function listed(known: readonly string[]): string {
  return `Its options are ${known.join(', ')}.`;
}
