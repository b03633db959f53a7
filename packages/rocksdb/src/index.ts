import { openCheckpointBackend } from '@statekeep/checkpoint';
import {
  BackendProvider,
  readCoreSettings,
  readSettings,
  setting,
  StateStoreError,
  type Config,
} from '@statekeep/core';
import { deleteAbandonedCopies } from './abandoned-copies';
import { openFreeSlot, workingFolderOf } from './local-folder';
import { RocksDbCopy } from './rocksdb-copy';

/** State larger than memory. It is durable in `checkpointLocation`, and read from a working copy in RocksDB. */
export class RocksDbStateStoreProvider extends BackendProvider {
  static readonly apiVersion = 1;
  static readonly configNamespace = 'rocksdb';
  static readonly configKeys = { localDir: setting.text };

  static async create(config: Config): Promise<RocksDbStateStoreProvider> {
    const settings = readCoreSettings(config);
    const { localDir } = readSettings(config, 'rocksdb', RocksDbStateStoreProvider.configKeys);
    const { checkpointLocation } = settings;
    if (checkpointLocation === undefined) {
      throw new StateStoreError(
        'INVALID_CONFIG',
        'RocksDB needs checkpointLocation. Set it to the folder or URL where state is kept.',
      );
    }
    const folder = workingFolderOf(checkpointLocation, localDir);
    const backend = await openCheckpointBackend(config, {
      async openWorkingCopy() {
        const copy = new RocksDbCopy(await openFreeSlot(folder));
        // This only frees disk, so it may fail.
        await deleteAbandonedCopies(folder, checkpointLocation).catch(() => undefined);
        return copy;
      },
      inMemory: false,
    });
    return new RocksDbStateStoreProvider(backend, settings);
  }
}

/** The config that picks this backend. */
export function useRocksDBStateStore(): Config {
  return { providerClass: 'rocksdb' };
}
