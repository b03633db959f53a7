import { closest } from 'fastest-levenshtein';
import { invalidArgument, show } from './errors';

/** A misspelt option would be passed over, and the call would do something other than what was meant. */
export function checkOptionNames(what: string, options: unknown, known: readonly string[]): void {
  const all = () => `Its options are ${known.join(', ')}.`;
  if (typeof options !== 'object' || options === null || Array.isArray(options))
    throw invalidArgument(`${what} takes an object of options, not ${show(options)}. ${all()}`);
  for (const [name, value] of Object.entries(options)) {
    if (value !== undefined && !known.includes(name))
      throw invalidArgument(`${what} has no option ${show(name)}. The nearest is ${closest(name, known)}. ${all()}`);
  }
}
