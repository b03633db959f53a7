import { createHash } from 'node:crypto';
import { mkdtempSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import type { Config } from '@statekeep/core';
import { foreachBatchSink, queueSource, stream, type Stream } from '@statekeep/engine';
import { read, type ReadOptions } from '@statekeep/tools';
import { readText } from '../src/cli/row-text';
import type { RowFormat } from '../src/text/row-formats';

export { withCode } from '../../engine/test/rig';

const root = mkdtempSync(path.join(tmpdir(), 'statekeep-tools-'));
afterAll(() => rmSync(root, { recursive: true, force: true }));

/** A path that does not exist, alone in a new folder. */
export function newPath(name = 'checkpoint'): string {
  return path.join(mkdtempSync(path.join(root, 'case-')), name);
}

export function fileOf(name: string, content: string | Uint8Array): string {
  const file = newPath(name);
  writeFileSync(file, content);
  return file;
}

export function jsonl(...rows: unknown[]): string {
  return fileOf('input.jsonl', rows.map((row) => `${JSON.stringify(row)}\n`).join(''));
}

/** Runs a query over what is available, and gives each batch's rows at its id. */
export async function run<T>(rows: Stream<T>, checkpointLocation: string, options: Config = {}): Promise<T[][]> {
  const output: T[][] = [];
  const sink = foreachBatchSink<T>((batch, batchId) => (output[batchId] = batch));
  const defaults = { sink, trigger: 'availableNow', stopOnSignals: false, clock: () => 1000 } as const;
  await (await rows.start({ ...defaults, checkpointLocation, ...options })).awaitTermination();
  return output;
}

export async function checkpointOf(rows: Stream<unknown>, options: Config = {}): Promise<string> {
  const location = newPath();
  await run(rows, location, { partitions: 2, ...options });
  return location;
}

/** Counts words. One that starts with ! removes the rest of it. */
export function counting(batches: string[][], options = {}) {
  return stream(queueSource(batches))
    .groupByKey((word) => word.replace(/^!/, ''))
    .mapWithState<number, [string, number] | undefined>((key, word, state) => {
      if (word?.startsWith('!') !== false) return (state.remove(), word === undefined ? [key, -1] : undefined);
      state.update((state.getOption() ?? 0) + 1);
      return [key, state.get()];
    }, options);
}

/** Stores the pairs that it is given. */
export function storing(pairs: (readonly [unknown, unknown])[], options = {}) {
  return stream(queueSource([pairs]))
    .groupByKey(([key]) => key as never)
    .mapWithState((_, pair, state) => state.update(pair![1]), options);
}

export async function all<T>(items: AsyncIterable<T>): Promise<T[]> {
  const found = [];
  for await (const item of items) found.push(item);
  return found;
}

export async function stateOf(location: string, options: ReadOptions = {}) {
  return Object.fromEntries((await all(read(location, options))).map(({ key, value }) => [key, value]));
}

/** What `statekeep read` prints. */
export async function textOf(location: string, format: RowFormat, options: ReadOptions = {}): Promise<string> {
  return (await all(readText(location, format, options))).join('');
}

export function filesIn(folder: string): string[] {
  const paths = readdirSync(folder, { recursive: true, encoding: 'utf8' }).map((name) => path.join(folder, name));
  return paths.filter((file) => statSync(file).isFile()).sort();
}

export function digestOf(folder: string): string {
  const hash = createHash('sha256');
  for (const file of filesIn(folder)) hash.update(file).update(readFileSync(file));
  return hash.digest('hex');
}

export function damage(file: string): void {
  const bytes = readFileSync(file);
  bytes[bytes.length - 6] ^= 0x40;
  writeFileSync(file, bytes);
}

/** What is in the folder that a target from `newPath` would be in. */
export function besides(target: string): string[] {
  return readdirSync(path.dirname(target));
}
