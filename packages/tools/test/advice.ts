import { execFile } from 'node:child_process';
import path from 'node:path';
import { promisify } from 'node:util';
import { BIN } from './command';

/** The message of what a query fails with. */
export function failureOf(running: Promise<unknown>): Promise<string> {
  return running.then(
    () => Promise.reject(new Error('The query did not fail.')),
    (error) => error.message,
  );
}

/** Pastes the command that a message names into a shell, and then the one that this names, until one writes a checkpoint. */
export async function follow(message: string, cwd?: string): Promise<string> {
  const [, command] = /`(statekeep [^`]+)`/.exec(message) ?? [];
  if (command === undefined) throw new Error(`There is no command in: ${message}`);
  const script = `statekeep() { "$NODE" "$BIN" "$@"; }\n${command}`;
  const env = { ...process.env, NODE: process.execPath, BIN };
  const { stderr } = await promisify(execFile)('sh', ['-c', script], { cwd, env }).catch((error) => error);
  const [, written] = /^Wrote (.*), for /m.exec(stderr) ?? [];
  if (written !== undefined) return path.normalize(written);
  if (command.startsWith('statekeep verify') && !stderr.includes('`statekeep verify')) return follow(stderr, cwd);
  throw new Error(`${command} leads nowhere: ${stderr}`);
}
