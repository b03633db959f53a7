import { CommanderError } from 'commander';
import { escapeUnprintable } from '../text/printable';
import { buildProgram } from './program';
import { ClosedPipe, Terminal } from './terminal';
import { UsageError } from './values';

const FAILURE = 1;
const WRONG_USE = 2;

/** Runs the `statekeep` command, and returns its exit status. */
export async function main(args: readonly string[]): Promise<number> {
  const terminal = new Terminal(process.stdout, process.stderr);
  try {
    await buildProgram(terminal).parseAsync(args, { from: 'user' });
    return 0;
  } catch (error) {
    if (error instanceof ClosedPipe) return 0;
    if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : WRONG_USE;
    terminal.note(`statekeep: ${describe(error)}`);
    if (process.env['STATEKEEP_DEBUG']) console.error(error);
    return error instanceof UsageError ? WRONG_USE : FAILURE;
  } finally {
    terminal.clearProgress();
  }
}

/** One line. A bug in the user's code is of little use without its place, so that is added. */
function describe(error: unknown): string {
  const message = error instanceof Error ? error.message : String(error);
  let cause = error;
  for (let depth = 0; depth < 10 && cause instanceof Error && cause.cause instanceof Error; depth++)
    cause = cause.cause;
  const isBug = [TypeError, RangeError, ReferenceError].some((kind) => cause instanceof kind);
  const place = isBug
    ? /^ +at (?:.*\()?((?:file:|\/|\w:\\)[^()]*:\d+):\d+\)?$/m.exec((cause as Error).stack ?? '')
    : null;
  return escapeUnprintable(message.replace(/\s*\n\s*/g, ' ') + (place ? ` (at ${place[1] as string})` : ''));
}
