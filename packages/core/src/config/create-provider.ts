import { closest } from 'fastest-levenshtein';
import type { Config, StateStoreProvider } from '../contract';
import { CORE_TYPES, PER_QUERY_EXPIRY, readCoreSettings } from './core-settings';
import { flatten } from './flatten';
import { BACKEND_NAMES, builtInBackend, loadProviderClass, type ProviderClass } from './provider-class';
import { readSettings, unknownKey } from './read-settings';
import { ANY_PREFIX, STATE_STORE } from './spark-keys';

const CORE_KEYS = ['providerClass', ...Object.keys(CORE_TYPES)];
/** These say where a checkpoint is or how it is opened this time, so a checkpoint does not record them. */
const UNRECORDED = ['checkpointLocation', 'salvage'];

/** Checks the config, finds the backend that `providerClass` names, and starts it. */
export async function createProvider(config: Config = {}): Promise<StateStoreProvider> {
  const provider = await checkConfig(config);
  return provider.create(config);
}

/**
 * Checks the config, and returns the part of it that may be written to a checkpoint: flat, with no secret and no object.
 * `providerClass` is a short name for our backends, as given for other modules, and absent for another's class.
 */
export async function recordableConfig(config: Config): Promise<Record<string, string | number | boolean>> {
  const { configNamespace, configKeys } = await checkConfig(config);
  const flat = flatten(config);
  const given = flat.get('providerClass') ?? 'memory';
  const ours =
    typeof given === 'function' && builtInBackend(given.name)?.name === configNamespace ? configNamespace : undefined;
  flat.set('providerClass', typeof given === 'string' ? (builtInBackend(given)?.name ?? given) : ours);
  const shared = [...flat].filter(([key]) => isCoreKey(key) && !UNRECORDED.includes(key));

  const values = configKeys === undefined ? {} : readSettings(config, configNamespace, configKeys);
  const own = Object.entries(configKeys ?? {}).map(([name, type]): [string, unknown] => {
    const [key, value] = [`${configNamespace}.${name}`, values[name]];
    if (value !== undefined && type.recorded !== undefined) return [key, type.recorded(value)];
    return [key, type.secret === true ? undefined : (flat.get(key) ?? value)];
  });
  return Object.fromEntries([...shared, ...own].filter(isScalar));
}

function isScalar(entry: [string, unknown]): entry is [string, string | number | boolean] {
  return ['string', 'number', 'boolean'].includes(typeof entry[1]);
}

function isCoreKey(key: string): boolean {
  return CORE_KEYS.includes(key) || key.startsWith(PER_QUERY_EXPIRY);
}

async function checkConfig(config: Config): Promise<ProviderClass> {
  readCoreSettings(config);
  const flat = flatten(config);
  const provider = await loadProviderClass(flat.get('providerClass'));
  const namespaces = [...BACKEND_NAMES, 's3', provider.configNamespace];
  for (const key of flat.keys()) {
    if (isCoreKey(key) || namespaces.some((namespace) => key.startsWith(`${namespace}.`))) continue;
    const own = Object.keys(provider.configKeys ?? {}).map((name) => `${provider.configNamespace}.${name}`);
    const known = [...CORE_KEYS, ...own];
    if (key.startsWith('spark.')) throw unknownKey(key, [STATE_STORE + closest(key.replace(ANY_PREFIX, ''), known)]);
    const rest = key.slice(key.indexOf('.') + 1);
    const renamed = key.includes('.') ? [...namespaces, 'stateExpirySecs'].map((name) => `${name}.${rest}`) : [];
    throw unknownKey(key, [...known, ...renamed]);
  }
  if (provider.configKeys !== undefined) readSettings(config, provider.configNamespace, provider.configKeys);
  return provider;
}
