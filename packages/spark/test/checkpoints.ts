import { existsSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { openCheckpointFiles } from '@statekeep/checkpoint';
import type { Rewrite, ToolOperator } from '../src/api/tools';
import { openForTools, type ToolHint } from '../src/for-tools';

/** Has `checkpoints/<name>` and `expected/<name>.json`. */
const SAMPLES = process.env.STATEKEEP_SPARK_SAMPLES ?? path.resolve(__dirname, '../../../../shared/spark');
const hasSamples = existsSync(SAMPLES);

/** For tests of the checkpoints in Apache Spark's own test data, which the project does not hold. */
export function describeWithSamples(name: string, tests: () => void): void {
  if (hasSamples) describe(name, tests);
  else
    test.skip(`${name} (skipped: set STATEKEEP_SPARK_SAMPLES to a folder of Spark's sample checkpoints)`, () =>
      undefined);
}

export const sampleNames = () => readdirSync(path.join(SAMPLES, 'checkpoints'));
export const sample = (name: string) =>
  path.join(
    SAMPLES,
    'checkpoints',
    sampleNames().find((full) => full === name || full.endsWith(`-${name}`))!,
  );
export const expectedOf = (name: string) =>
  JSON.parse(readFileSync(path.join(SAMPLES, 'expected', `${path.basename(sample(name))}.json`), 'utf8'));

/** Gives a function that names a new folder, and deletes them all after the file's tests. */
export function useFolders(): () => string {
  let root: string;
  let count = 0;
  beforeAll(() => (root = mkdtempSync(path.join(tmpdir(), 'statekeep-spark-'))));
  afterAll(() => rmSync(root, { recursive: true, force: true }));
  return () => path.join(root, String(count++));
}

export function filesIn(folder: string): string[] {
  const entries = readdirSync(folder, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
  return entries.map((entry) => path.relative(folder, path.join(entry.parentPath, entry.name))).sort();
}

export function putFiles(folder: string, files: Record<string, string | Uint8Array>): string {
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(path.dirname(path.join(folder, name)), { recursive: true });
    writeFileSync(path.join(folder, name), content);
  }
  return folder;
}

/** A copy that can be changed, since the samples are read-only. */
export function copyOf(source: string, target: string, keep: (name: string) => boolean = () => true): string {
  const names = filesIn(source).filter(keep);
  return putFiles(target, Object.fromEntries(names.map((name) => [name, readFileSync(path.join(source, name))])));
}

export async function open(folder: string, ...hints: ToolHint[]) {
  return openForTools(await openCheckpointFiles({ checkpointLocation: folder }), hints);
}

export async function lastBatch(folder: string, ...hints: ToolHint[]) {
  return (await open(folder, ...hints)).batch();
}

export async function rewrite(source: string, target: string, changes: Rewrite, ...hints: ToolHint[]) {
  const batch = await lastBatch(source, ...hints);
  return batch.writeTo(await openCheckpointFiles({ checkpointLocation: target }), changes);
}

export function sorted<T>(rows: T[]): T[] {
  return rows
    .map((row) => [JSON.stringify(row), row] as const)
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .map(([, row]) => row);
}

export async function rowsOf({ partitions, stores }: ToolOperator, store = 0, what: 'rows' | 'changes' = 'rows') {
  const rows = [];
  for (let partition = 0; partition < partitions; partition++)
    for await (const page of stores[store][what](partition)) for (const row of page) rows.push({ ...row, partition });
  return sorted(rows);
}

/** The rows of the first store, wherever they are. */
export async function stateIn(folder: string, ...hints: ToolHint[]) {
  const rows = await rowsOf((await lastBatch(folder, ...hints)).operators[0]);
  return rows.map(({ key, value }) => ({ key, value }));
}

export const STRICT = { 'spark.sql.streaming.statefulOperator.useStrictDistribution': 'true' };
export const FORMAT_2 = {
  'spark.sql.streaming.aggregation.stateFormatVersion': '2',
  'spark.sql.streaming.flatMapGroupsWithState.stateFormatVersion': '2',
};

/** The logs of a query with no state that has committed batches 0 to `last`. */
export function putLogs(folder: string, conf: Record<string, string>, last = 0): string {
  const metadata = JSON.stringify({ batchWatermarkMs: 0, batchTimestampMs: 0, conf });
  for (let id = 0; id <= last; id++)
    putFiles(folder, { [`offsets/${id}`]: `v1\n${metadata}\n{"logOffset":${id}}`, [`commits/${id}`]: 'v1\n{}' });
  return putFiles(folder, { metadata: '{"id":"query"}' });
}

export const COUNTS = { keySchema: 'name STRING, n INT', valueSchema: 'count BIGINT' };
export const counts = (length: number) =>
  Array.from({ length }, (_, n) => ({ key: { name: `née ${n % 7}`, n }, value: { count: String(n * n) } }));

/** A checkpoint of our own making, for what needs no sample. */
export async function made(
  folder: string,
  rows: { key: unknown; value: unknown }[],
  {
    conf = { ...STRICT, ...FORMAT_2 } as Record<string, string>,
    schemas = COUNTS as ToolHint,
    ...changes
  }: Rewrite & { schemas?: ToolHint } = {},
): Promise<string> {
  const logs = putLogs(`${folder}-logs`, { 'spark.sql.shuffle.partitions': '3', ...conf });
  await rewrite(logs, folder, {
    ...changes,
    replace: { operatorId: 0, storeName: 'default', rows: [rows], ...schemas },
  });
  return folder;
}
