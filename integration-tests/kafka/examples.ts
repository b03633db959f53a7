import { spawn } from 'node:child_process';
import { once } from 'node:events';
import path from 'node:path';
import { waitUntil } from '../servers/wait';

/** Runs an example until it says that it has counted so many records, and then stops it as a user would. */
export async function runExample(name: string, args: string[], records: number): Promise<void> {
  const child = spawn(process.execPath, [path.join(__dirname, '../../examples', name), ...args]);
  const exited = once(child, 'close');
  let output = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (output += text));
  const counted = () => [...output.matchAll(/counted (\d+)/g)].reduce((sum, [, count]) => sum + Number(count), 0);
  try {
    await waitUntil('the example has counted', () => child.exitCode !== null || counted() >= records);
  } finally {
    child.kill('SIGINT');
  }
  const [status] = await exited;
  if (status !== 0) throw new Error(`The example ended with ${status}:\n${output}`);
  expect(counted()).toBe(records);
}
