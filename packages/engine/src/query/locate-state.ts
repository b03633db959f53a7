import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import path from 'node:path';
import type { CheckpointFiles } from '@statekeep/checkpoint';
import { createProvider, StateStoreError, type Config, type StateStoreProvider } from '@statekeep/core';
import { hasCode, invalidConfig, show } from '@statekeep/core/for-packages';
import { recoveryAdvice, startOnCopy } from '../log/advice';
import { readCheckpoint } from '../log/read-log';
import type { CheckpointRecord, RecordedConfig } from '../log/records';
import { storesOf } from '../metadata/description';
import { settleAll } from '../settle';
import { copyStore } from './copy-store';

/** The stores that the last committed batch made. */
function committedStores({ query, batch }: CheckpointRecord) {
  return storesOf(query.operators, query.partitions).flatMap((store) => {
    const commitId = batch?.commitIds[store.label];
    if (batch === undefined || commitId === undefined) return [];
    return { ...store, at: { version: batch.batchId + 1, commitId, now: batch.time } };
  });
}

/** Why a provider cannot give the state of the last committed batch, or `undefined` if it can. It fences nobody. */
export async function whyMissing(provider: StateStoreProvider, found: CheckpointRecord): Promise<string | undefined> {
  const reasons = await settleAll(committedStores(found), async ({ id, label, at }) => {
    try {
      const { commitId } = await provider.describe(id, at.version);
      return commitId === at.commitId ? undefined : `version ${at.version} of the store ${label} is another commit's`;
    } catch (error) {
      if (hasCode(error, 'VERSION_NOT_FOUND')) return `the store ${label} has no version ${at.version}`;
      throw error;
    }
  });
  return reasons.find((reason) => reason !== undefined);
}

/** The batches whose versions all of a checkpoint's stores have. There are none if `last` is below `first`. */
export async function heldBatches(
  provider: Pick<StateStoreProvider, 'versions'>,
  found: CheckpointRecord,
): Promise<{ first: number; last: number }> {
  let [first, last] = [0, found.batch?.batchId ?? -1];
  for (const { id, description } of committedStores(found)) {
    const { earliest, latest } = await provider.versions(id);
    // A derived store may have been made later than the others.
    if (!description.derived) first = Math.max(first, earliest - 1);
    last = Math.min(last, latest - 1);
  }
  return { first, last };
}

/** The last batch that the log and the provider both have. Unlike `verify`, it reads no entries. */
async function lastHeldBatch(files: CheckpointFiles, provider: StateStoreProvider, found: CheckpointRecord) {
  const { first, last } = await heldBatches(provider, found);
  for (let batchId = last; batchId >= first; batchId--) {
    const earlier = await readCheckpoint(files, batchId).catch((error: unknown) => {
      if (hasCode(error, 'VERSION_NOT_FOUND', 'CORRUPT')) return undefined;
      throw error;
    });
    if (earlier !== undefined && (await whyMissing(provider, earlier)) === undefined) return batchId;
  }
  return undefined;
}

/** Tells state that `config` does not lead to from state that its backend has lost, and says how to go on from either. */
export async function stateNotFound(
  files: CheckpointFiles,
  provider: StateStoreProvider,
  found: CheckpointRecord,
  config: RecordedConfig,
  reason: string,
): Promise<StateStoreError> {
  const [location, recorded] = [files.locate(''), found.query.config];
  const placing = Object.keys({ ...recorded, ...config }).filter(
    (key) => key === 'providerClass' || (key.includes('.') && !key.startsWith('stateExpirySecs.')),
  );
  const changed = placing.filter((key) => String(recorded[key]) !== String(config[key]));
  const pair = (key: string) => `${key}=${String(config[key] ?? '')}`;
  // A server may have fallen back and moved at once, as when a backup is restored on another machine.
  const held = changed.includes('providerClass') ? undefined : await lastHeldBatch(files, provider, found);
  if (changed.length === 0 || held !== undefined) {
    const flags = changed.flatMap((key) => ['--conf', pair(key)]);
    const left = held === undefined ? ', and no logged batch is left in all the stores' : '';
    return new StateStoreError(
      'VERSION_NOT_FOUND',
      `The backend has lost state that the checkpoint logged as committed: ${reason}${left}. ${recoveryAdvice(location, held, flags)}`,
    );
  }
  const was = show(Object.fromEntries(changed.map((key) => [key, recorded[key]])));
  const move = startOnCopy('migrate', location, 'moved', '--to', ...placing.filter((key) => key in config).map(pair));
  return invalidConfig(
    `The checkpoint's state is not where this config says: ${reason}. It was written with ${was}. Use those settings. Or, to move the state, ${move}.`,
  );
}

/** A provider on the state in a checkpoint's own files, whichever backend the flat `config` names. */
export async function openStateFiles(config: Config, localDir: string | undefined): Promise<StateStoreProvider> {
  const shared = Object.fromEntries(
    Object.entries(config).filter(([key]) => /^([^.]*$|s3\.|stateExpirySecs\.)/.test(key)),
  );
  // Either reads the files, and RocksDB does it in bounded memory.
  try {
    return await createProvider({ ...shared, providerClass: 'rocksdb', rocksdb: { localDir } });
  } catch (error) {
    if (!hasCode(error, 'PROVIDER_NOT_FOUND')) throw error;
    return createProvider({ ...shared, providerClass: 'memory' });
  }
}

/** Lends such a provider, with a working copy that is deleted afterwards. */
export async function withStateFiles<T>(config: Config, use: (files: StateStoreProvider) => Promise<T>): Promise<T> {
  const localDir = await mkdtemp(path.join(tmpdir(), 'statekeep-import-'));
  try {
    await using provider = await openStateFiles(config, localDir);
    return await use(provider);
  } finally {
    await rm(localDir, { recursive: true, force: true });
  }
}

/** Copies the last committed batch's state. Each store arrives whole or not at all, so a second attempt skips those that did. */
export async function importState(
  from: StateStoreProvider,
  to: StateStoreProvider,
  found: CheckpointRecord,
): Promise<void> {
  for (const store of committedStores(found)) {
    if ((await to.describe(store.id)).commitId === store.at.commitId) continue;
    await to.drop(store.id);
    await copyStore(from, to, store, store.at);
    await from.release(store.id);
  }
}
