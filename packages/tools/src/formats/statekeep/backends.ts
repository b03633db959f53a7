import { promises as fs } from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { createProvider, StateStoreError, type Config } from '@statekeep/core';
import { builtInBackend, recordableConfig } from '@statekeep/core/for-packages';
import { ENGINE_KEYS, openStateFiles, type QueryRecord, type RecordedConfig } from '@statekeep/engine/for-tools';
import type { OpenRequest } from '../format';
import { StateReader } from './state-reader';

export function keepsFiles(config: Config): boolean {
  return builtInBackend(config['providerClass'])?.inCheckpoint === true;
}

export function isInFiles(query: QueryRecord): boolean {
  return query.importing === true || keepsFiles(query.config);
}

export function backendOf({ config }: { config: RecordedConfig }): string {
  return String(config['providerClass'] ?? 'a third-party backend');
}

/** The keys that all backends share. */
export function sharedKeys<T>(config: Readonly<Record<string, T>>): Record<string, T> {
  return pick(config, (key) => key !== 'providerClass' && (!key.includes('.') || key.startsWith('stateExpirySecs.')));
}

export function pick<T>(config: Readonly<Record<string, T>>, keep: (key: string) => boolean): Record<string, T> {
  return Object.fromEntries(Object.entries(config).filter(([key]) => keep(key)));
}

/** One properties file serves a query and the tools, which have no use for the engine's keys. */
export function withoutEngineKeys(config: Config): Config {
  return pick(config, (key) => !ENGINE_KEYS.includes(key));
}

/** Opens the state of an engine's checkpoint, wherever it says that is. */
export async function openQueryState(query: QueryRecord, source: OpenRequest): Promise<StateReader> {
  if (isInFiles(query)) return openFiles(source, source.salvage);
  const recorded = query.config['providerClass'];
  if (source.config['providerClass'] === undefined && builtInBackend(recorded) === undefined) {
    throw new StateStoreError(
      'PROVIDER_NOT_FOUND',
      `The state is in ${backendOf(query)}, and no module is loaded on a checkpoint's word. If you trust it, name it with --conf providerClass=...`,
    );
  }
  // An empty value takes a recorded key away, as when a server's address is now given in another way.
  const merged = { ...query.config, ...withoutEngineKeys(source.config), stateId: query.id } as Config;
  const config = pick(merged, (key) => merged[key] !== '');
  // As with the properties file from before a move. Sound state would look lost, or files from before it current.
  if (keepsFiles(await recordableConfig(config))) {
    throw new StateStoreError(
      'INVALID_CONFIG',
      `The state is in ${backendOf(query)}, not in the checkpoint's files as providerClass says. Change that setting.`,
    );
  }
  return new StateReader(await createProvider(config));
}

/** Opens stores that have no log to say where they are: the backend that the user names, or else the folder's files. */
export async function openNamedState(source: OpenRequest): Promise<{ backend: string; state: StateReader }> {
  const config = withoutEngineKeys(source.config);
  const recorded = await recordableConfig(config);
  // Salvage would pass over a store with no whole version, and there is no log to miss it.
  if (keepsFiles(recorded)) return { backend: 'files', state: await openFiles(source, false) };
  return {
    backend: backendOf({ config: recorded }),
    state: new StateReader(await createProvider(config)),
  };
}

async function openFiles({ config, salvage: distrusts }: OpenRequest, salvage: boolean): Promise<StateReader> {
  const checked = withoutEngineKeys(config);
  await recordableConfig(checked);
  // A query's working copy saves rebuilding one, but would hide damage to the files.
  if (!distrusts)
    return new StateReader(await openStateFiles(checked, config['rocksdb.localDir'] as string | undefined));
  const parent = (config['rocksdb.localDir'] as string | undefined) ?? os.tmpdir();
  await fs.mkdir(parent, { recursive: true });
  const localDir = await fs.mkdtemp(path.join(parent, 'statekeep-tool-'));
  const remove = () => fs.rm(localDir, { recursive: true, force: true });
  try {
    return new StateReader(await openStateFiles({ ...checked, salvage }, localDir), remove);
  } catch (error) {
    await remove();
    throw error;
  }
}
