import { BackendProvider, readCoreSettings, type Config } from '@statekeep/core';
import { AerospikeBackend } from './aerospike-backend';
import { connect } from './connect';
import { Layout } from './layout';
import { CONFIG_KEYS, readAerospikeSettings } from './settings';

/** State on an Aerospike cluster. The Community edition is enough. */
export class AerospikeStateStoreProvider extends BackendProvider {
  static readonly apiVersion = 1;
  static readonly configNamespace = 'aerospike';
  static readonly configKeys = CONFIG_KEYS;

  static async create(config: Config): Promise<AerospikeStateStoreProvider> {
    const core = readCoreSettings(config);
    const settings = readAerospikeSettings(config, core);
    const backend = new AerospikeBackend(await connect(settings), new Layout(settings.stateName));
    return new AerospikeStateStoreProvider(backend, core);
  }
}

/** The config that picks this backend. An argument that is left out keeps its default, or what other config says. */
export function useAerospikeDBStateStore(
  host?: string,
  port?: number | string,
  prefix?: string,
  namespace?: string,
  set?: string,
): Config {
  const given = Object.entries({ host, port, prefix, namespace, set }).filter(([, value]) => value !== undefined);
  return {
    providerClass: 'aerospike',
    ...Object.fromEntries(given.map(([key, value]) => [`aerospike.${key}`, value])),
  };
}
