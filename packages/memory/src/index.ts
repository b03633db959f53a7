import { openCheckpointBackend } from '@statekeep/checkpoint';
import { BackendProvider, readCoreSettings, type Config } from '@statekeep/core';
import { HeapCopy } from './heap-copy';
import { VolatileBackend } from './volatile-backend';

/** State in the heap. With a `checkpointLocation` it is durable there, in the format that RocksDB's provider shares. */
export class MemoryStateStoreProvider extends BackendProvider {
  static readonly apiVersion = 1;
  static readonly configNamespace = 'memory';
  static readonly configKeys = {};

  static async create(config: Config): Promise<MemoryStateStoreProvider> {
    const settings = readCoreSettings(config);
    const backend =
      settings.checkpointLocation === undefined
        ? new VolatileBackend()
        : await openCheckpointBackend(config, {
            openWorkingCopy: () => Promise.resolve(new HeapCopy()),
            inMemory: true,
          });
    return new MemoryStateStoreProvider(backend, settings);
  }
}

/** The config that picks this backend. */
export function useMemoryStateStore(): Config {
  return { providerClass: 'memory' };
}
