import {
  BackendProvider,
  openCheckpointBackend,
  readCoreSettings,
  readSettings,
  setting,
  StateStoreError,
  type Config,
} from '@statekeep/core';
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
    if (settings.checkpointLocation === undefined) {
      throw new StateStoreError(
        'INVALID_CONFIG',
        'RocksDB needs checkpointLocation. Set it to the folder or URL where state is kept.',
      );
    }
    const folder = workingFolderOf(settings.checkpointLocation, localDir);
    const backend = await openCheckpointBackend(config, {
      openWorkingCopy: async () => new RocksDbCopy(await openFreeSlot(folder)),
      inMemory: false,
    });
    return new RocksDbStateStoreProvider(backend, settings);
  }
}

/** The config that picks this backend. */
export function useRocksDBStateStore(): Config {
  return { providerClass: 'rocksdb' };
}
