import { StateStoreError, type Entry, type Key, type ReadStateStore } from '@statekeep/core';
import { hasCode, show } from '@statekeep/core/for-packages';
import { groupingKeyOf, ItemCheck, partitionOf, storeLabel, type VariableView } from '@statekeep/engine/for-tools';
import type { ProgressMeter, StoredRow, Verdict } from '../format';
import { inPages } from '../pages';
import { raw } from './codecs';
import type { CommittedBatch, CommittedStore } from './committed-batch';
import { LONG_AGO, type StateReader, type Stored } from './state-reader';

/** Checks every stored file, then reads the batches in full, newest first, until one is whole. */
export async function verifyQuery(
  state: StateReader,
  batchIds: readonly number[],
  batchOf: (batchId: number) => Promise<CommittedBatch>,
  logProblems: readonly string[],
  progress: ProgressMeter,
): Promise<Verdict> {
  const problems = [...logProblems];
  for (const batchId of batchIds.toReversed()) {
    const isNewest = batchId === batchIds.at(-1);
    const found = await orDamage(async () => {
      const batch = await batchOf(batchId);
      if (isNewest) problems.push(...(await checkFiles(state, batch.stores, progress)));
      return checkBatch(state, batch, progress);
    });
    if (typeof found !== 'string') return { problems: [...problems, ...found], lastWholeBatchId: batchId };
    if (isNewest) problems.push(`Batch ${batchId} cannot be read. ${found}`);
  }
  return { problems, lastWholeBatchId: undefined };
}

export async function verifyStores(state: StateReader, stores: readonly Stored[], progress: ProgressMeter) {
  const problems = await checkFiles(state, stores, progress);
  if (problems.length > 0) return problems;
  progress.start('Reading the state');
  for (const store of stores) {
    const outcome = await orDamage(() => readWhole(state, store, progress));
    if (typeof outcome === 'string') problems.push(outcome);
  }
  return problems;
}

async function checkFiles(state: StateReader, stores: readonly Stored[], progress: ProgressMeter): Promise<string[]> {
  const problems: string[] = [];
  progress.start('Checking files', stores.length);
  for (const { id } of stores) {
    problems.push(...(await state.provider.verify(id)));
    progress.advance(1);
  }
  return problems;
}

/** It throws if the batch is not whole. Keys in the wrong partition are no loss, so they are only reported. */
async function checkBatch(state: StateReader, batch: CommittedBatch, progress: ProgressMeter): Promise<string[]> {
  const { stores, query, record } = batch;
  progress.start(`Reading batch ${record.batchId}`, await state.count(stores));
  const problems: string[] = [];
  for (const store of stores) {
    let [count, example]: [number, unknown] = [0, undefined];
    await readWhole(state, store, progress, (rows) => {
      for (const { key } of rows) if (!isInPlace(store, key, query.partitions) && count++ === 0) example = key;
    });
    if (count === 0) continue;
    problems.push(
      `The store ${storeLabel(store.id)} has keys of other partitions, where a query does not find them: ${count}, such as ${show(example)}. Move them with statekeep rescale --partitions ${query.partitions}.`,
    );
  }
  return problems;
}

function isInPlace({ id, description }: CommittedStore, key: unknown, partitions: number): boolean {
  if (description.keyAt !== undefined && !(Array.isArray(key) && key.length > description.keyAt)) return false;
  return partitionOf(groupingKeyOf(description, key as Key), partitions) === id.partitionId;
}

async function readWhole(
  state: StateReader,
  store: Stored & { variable?: VariableView | undefined },
  progress: ProgressMeter,
  visit?: (rows: StoredRow[]) => void,
) {
  const { variable, itemsAt } = store;
  const place = `Version ${store.version} of the store ${storeLabel(store.id)}`;
  const hasItems = variable !== undefined || (itemsAt !== undefined && (await state.mayHaveItems(store)));
  const blame = (error: unknown) => {
    throw hasCode(error, 'CORRUPT') ? new StateStoreError('CORRUPT', `${place}: ${error.message}`) : error;
  };
  const scan = async (see: (entries: Entry<Key, unknown>[]) => Promise<void>) => {
    await using whole = (await state.open({ ...store, now: LONG_AGO }, raw)) as ReadStateStore;
    for await (const entries of inPages(whole.entries())) await see(entries);
  };
  let count = 0;
  try {
    await using reader = hasItems
      ? await state.openItems({ ...store, now: itemsAt ?? store.now }, variable, raw)
      : undefined;
    const check = reader && new ItemCheck(reader);
    await scan(async (entries) => {
      visit?.(entries);
      await check?.see(entries).catch(blame);
      count += entries.length;
      progress.advance(entries.length);
    });
    await check?.finish((again) => scan((entries) => again.see(entries))).catch(blame);
  } finally {
    await state.provider.release(store.id);
  }
  const { numKeys } = await state.describe(store);
  if (count !== numKeys)
    throw new StateStoreError('CORRUPT', `${place} has ${count} keys, and was committed with ${numKeys}.`);
}

/** A backend that cannot be reached says nothing about the state, so that error is no finding. */
async function orDamage<T>(work: () => Promise<T>): Promise<T | string> {
  try {
    return await work();
  } catch (error) {
    if (hasCode(error, 'CORRUPT', 'VERSION_NOT_FOUND')) return error.message;
    throw error;
  }
}
