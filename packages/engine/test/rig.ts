import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { openCheckpointFiles } from '@statekeep/checkpoint';
import { createProvider, type Config } from '@statekeep/core';
import {
  count,
  foreachBatchSink,
  queueSource,
  stream,
  type Progress,
  type Query,
  type Stream,
} from '@statekeep/engine';
import { readCheckpoint } from '../src/log/read-log';
import { storesOf } from '../src/metadata/description';

const folders: string[] = [];
const queries: Query[] = [];

afterEach(async () => {
  await Promise.all(queries.splice(0).map((query) => query.stop()));
  for (const folder of folders.splice(0)) rmSync(folder, { recursive: true, force: true });
  jest.restoreAllMocks();
});

export function newFolder(): string {
  folders.push(mkdtempSync(path.join(tmpdir(), 'statekeep-engine-')));
  return folders.at(-1)!;
}

/** Starts a query that is stopped after the test. `output` has each batch's rows at its id. */
export async function start<T>(rows: Stream<T>, options: Config = {}) {
  const output: T[][] = [];
  const progress: Progress[] = [];
  const sink = foreachBatchSink<T>((batch, batchId) => (output[batchId] = batch));
  const query = await rows.start({ sink, stopOnSignals: false, partitions: 2, ...options });
  queries.push(query.on('progress', (one) => progress.push(one)));
  return { query, output, progress };
}

/** Runs a query over what is available. */
export async function run<T>(rows: Stream<T>, options: Config = {}) {
  const started = await start(rows, { trigger: 'availableNow', ...options });
  await started.query.awaitTermination();
  return started;
}

/** Counts the words of each batch. */
export function wordCounts(batches: string[][]) {
  return stream(queueSource(batches))
    .groupByKey((word) => word)
    .aggregate({ n: count() });
}

export async function checkpointOf(config: Config) {
  return (await readCheckpoint(await openCheckpointFiles(config)))!;
}

/** The entries of one store name in all partitions, as the last committed batch left them. */
export async function storedEntries(config: Config, storeName = 'default', operatorId = 0) {
  const { query, batch } = await checkpointOf(config);
  await using provider = await createProvider({ ...query.config, ...config, stateId: query.id });
  const entries = [];
  for (const { id, label } of storesOf(query.operators, query.partitions)) {
    if (id.storeName !== storeName || id.operatorId !== operatorId) continue;
    const options = { commitId: batch!.commitIds[label], now: batch!.time };
    await using store = await provider.getReadStore(id, batch!.batchId + 1, options);
    for await (const entry of store.entries()) entries.push({ partition: id.partitionId, ...entry });
  }
  return entries;
}

export async function storedState(config: Config, storeName = 'default') {
  return new Map((await storedEntries(config, storeName)).map(({ key, value }) => [key, value]));
}

/** Collects the warnings of the rest of the test. */
export function captureWarnings(): string[] {
  const warnings: string[] = [];
  jest.spyOn(process, 'emitWarning').mockImplementation((text) => void warnings.push(String(text)));
  return warnings;
}

export function withCode(code: string, message: string | RegExp = '') {
  const text = typeof message === 'string' ? expect.stringContaining(message) : expect.stringMatching(message);
  return expect.objectContaining({ code, message: text });
}

/** Holds one step of a query until the test lets it go. */
export function gate() {
  let open!: () => void, arrive!: () => void;
  const opened = new Promise<void>((resolve) => (open = resolve));
  const reached = new Promise<void>((resolve) => (arrive = resolve));
  return { open, reached, pass: () => (arrive(), opened) };
}

export async function all<T>(items: AsyncIterable<T>): Promise<T[]> {
  const found = [];
  for await (const item of items) found.push(item);
  return found;
}
