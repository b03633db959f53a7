import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { createProvider, StateStoreError, type Config, type StateStoreProvider } from '@statekeep/core';
import { hasCode, invalidConfig, show } from '@statekeep/core/internal';
import { copyStore } from '../checkpoint/copy-store';
import type { Checkpoint, RecordedConfig } from '../checkpoint/records';
import { storesOf } from '../plan/description';
import { settleAll } from '../settle';

/** The stores that the last committed batch made. */
function committedStores({ query, batch }: Checkpoint) {
  return storesOf(query.operators, query.partitions).flatMap((store) => {
    const commitId = batch?.commitIds[store.label];
    if (batch === undefined || commitId === undefined) return [];
    return { ...store, at: { version: batch.batchId + 1, commitId, now: batch.time } };
  });
}

/** Why a provider cannot give the state of the last committed batch, or `undefined` if it can. It fences nobody. */
export async function whyMissing(provider: StateStoreProvider, found: Checkpoint): Promise<string | undefined> {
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

/** Tells state that the config does not lead to from state that its backend has lost. */
export function stateNotFound(found: Checkpoint, config: RecordedConfig, reason: string): StateStoreError {
  const recorded = found.query.config;
  const placing = (key: string) =>
    key === 'providerClass' || (key.includes('.') && !key.startsWith('stateExpirySecs.'));
  const changed = Object.keys({ ...recorded, ...config }).filter(
    (key) => placing(key) && String(recorded[key]) !== String(config[key]),
  );
  if (changed.length === 0) {
    return new StateStoreError(
      'VERSION_NOT_FOUND',
      `The backend has lost state that the checkpoint logged as committed: ${reason}. Go on from a savepoint; \`statekeep verify\` names the last batch that is whole.`,
    );
  }
  const was = show(Object.fromEntries(changed.map((key) => [key, recorded[key]])));
  return invalidConfig(
    `The checkpoint's state is not where this config says: ${reason}. It was written with ${was}. Use those settings, or move the state with \`statekeep migrate --to\`.`,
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
export async function importState(from: StateStoreProvider, to: StateStoreProvider, found: Checkpoint): Promise<void> {
  for (const store of committedStores(found)) {
    if ((await to.describe(store.id)).commitId === store.at.commitId) continue;
    await to.drop(store.id);
    await copyStore(from, to, store, store.at);
    await from.release(store.id);
  }
}
