import {
  BackendProvider,
  readCoreSettings,
  readSettings,
  setting,
  StateStoreError,
  type Config,
} from '@statekeep/core';
import { LmdbBackend } from './lmdb-backend';

/** What `providerClass` finds. Core builds the whole contract on the backend that it is given. */
export class LmdbStateStoreProvider extends BackendProvider {
  static readonly apiVersion = 1;
  static readonly configNamespace = 'lmdb';
  static readonly configKeys = { path: setting.text };

  static create(config: Config): LmdbStateStoreProvider {
    const settings = readCoreSettings(config);
    const { path } = readSettings(config, this.configNamespace, this.configKeys);
    if (path === undefined)
      throw new StateStoreError('INVALID_CONFIG', 'LMDB needs lmdb.path. Set it to the folder where state is kept.');
    return new LmdbStateStoreProvider(new LmdbBackend(path), settings);
  }
}
