import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { peakMiB } from './peak-memory.cjs';

/** In a child: what the parent asked for. */
export const request = () => JSON.parse(process.argv[2]);

/** In a child: the result, as the last line of output. */
export function report(result) {
  console.log(JSON.stringify({ peakMiB: peakMiB(), ...result }));
}

/** Runs a script under bench/ to its end, and returns what it reported. */
export async function runChild(script, options, interpreter = process.execPath) {
  const file = fileURLToPath(new URL(script, import.meta.url));
  const child = spawn(interpreter, [file, JSON.stringify(options)], { stdio: ['ignore', 'pipe', 'inherit'] });
  let output = '';
  child.stdout.on('data', (text) => (output += text));
  const [status] = await once(child, 'close');
  if (status !== (options.crash ? null : 0)) throw new Error(`${script} failed with ${JSON.stringify(options)}`);
  return JSON.parse(output.trim().split('\n').at(-1));
}

export async function withFolder(use) {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'statekeep-bench-'));
  try {
    return await use(folder);
  } finally {
    fs.rmSync(folder, { recursive: true, force: true });
  }
}

export function median(numbers) {
  const sorted = numbers.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/** The median of each figure over several reports. */
export function medians(reports) {
  return Object.fromEntries(Object.keys(reports[0]).map((name) => [name, median(reports.map((one) => one[name]))]));
}
