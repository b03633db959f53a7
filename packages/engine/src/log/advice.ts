// The commands that errors advise. They are whole, so that they can be pasted into a shell.

import type { Remedies } from '../metadata/compatibility';

const PLAIN_WORD = /^[\w@%+=:,./-]+$/;

const START_ANEW = 'start the query again, which with no checkpointLocation begins anew';

function toolCommand(tool: string, location: string, ...rest: readonly (string | number)[]): string {
  const words = ['statekeep', tool, withoutSlash(location), ...rest.map(String)];
  return `\`${words.map((word) => (PLAIN_WORD.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`)).join(' ')}\``;
}

/** How to go on from a tool's copy of the checkpoint, which is put beside it with `suffix` after its name. */
export function startOnCopy(tool: string, location: string, suffix: string, ...flags: (string | number)[]): string {
  const target = `${withoutSlash(location)}-${suffix}`;
  return `run ${toolCommand(tool, location, target, ...flags)}, and start the query on that new checkpoint`;
}

/** The way on for a query that has lost state or part of its log. `flags` are what the tool needs to find the state. */
export function recoveryAdvice(location: string, lastWholeBatchId: number | undefined, flags: string[] = []): string {
  if (lastWholeBatchId === undefined) {
    const stateless = startOnCopy('savepoint', location, 'stateless', '--exclude-state');
    return `To count everything again, start the query on an earlier savepoint or on a new checkpointLocation. To go on with no state instead, ${stateless}.`;
  }
  const copy = startOnCopy('savepoint', location, `batch-${lastWholeBatchId}`, '--batch', lastWholeBatchId, ...flags);
  return `To go on from batch ${lastWholeBatchId}, ${copy}. The later batches then run again, and the sink sees their ids again.`;
}

/** What to do about a batch time or a watermark that is too far ahead. */
export function resetAdvice(location: string | undefined): { time: string; watermark: string } {
  if (location === undefined) return { time: START_ANEW, watermark: START_ANEW };
  const reset = (flag: string) => `stop the query, ${startOnCopy('savepoint', location, 'reset', flag)}`;
  return {
    time: `${reset('--reset-time')}. Add --batch with the batch before it to get back the state that it timed out or expired`,
    watermark: reset('--reset-watermark'),
  };
}

export function toolRemedies(location: string): Remedies {
  return {
    startOver: `Or, to keep only its place in the source, ${startOnCopy('savepoint', location, 'stateless', '--exclude-state')}.`,
    convert: (operatorId) =>
      `Or write a module convert.mjs whose default export gives each entry its new form, ${startOnCopy('migrate', location, 'converted', '--operator', operatorId, '--transform', 'convert.mjs')}.`,
  };
}

export function verifyAdvice(location: string): string {
  return `Run ${toolCommand('verify', location)}, which finds the last whole batch and says how to go on from it.`;
}

function withoutSlash(location: string): string {
  return location.replace(/(?<=.)\/+$/, '');
}
