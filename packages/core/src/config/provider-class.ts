import { closest, distance } from 'fastest-levenshtein';
import type { Config, StateStoreProvider } from '../contract';
import { invalidConfig, show, StateStoreError } from '../errors';
import { loadModule, type Module } from './load-module';
import type { SettingTypes } from './setting';

/** What `providerClass` names. */
export interface ProviderClass {
  /** 1. */
  readonly apiVersion: number;
  /** Config keys under this name are the provider's own. */
  readonly configNamespace: string;
  /** The types of those keys. Checkpoints record the ones that are declared here and not secret. */
  readonly configKeys?: SettingTypes;
  create(config: Config): StateStoreProvider | Promise<StateStoreProvider>;
}

/** One of our own backends. Its package is `@statekeep/<name>`. */
export interface BuiltInBackend {
  readonly name: string;
  /** Whether it keeps its state in the checkpoint's files. */
  readonly inCheckpoint: boolean;
}

/** Each with the simple names of the classes that it stands for. */
const BACKENDS: readonly (BuiltInBackend & { classes: readonly string[] })[] = [
  { name: 'memory', inCheckpoint: true, classes: ['MemoryStateStoreProvider', 'HDFSBackedStateStoreProvider'] },
  { name: 'rocksdb', inCheckpoint: true, classes: ['RocksDbStateStoreProvider', 'RocksDBStateStoreProvider'] },
  { name: 'redis', inCheckpoint: false, classes: ['RedisStateStoreProvider'] },
  { name: 'aerospike', inCheckpoint: false, classes: ['AerospikeStateStoreProvider'] },
];

export const BACKEND_NAMES = BACKENDS.map(({ name }) => name);

/** Which of our backends a `providerClass` string names, in any spelling. It loads nothing. */
export function builtInBackend(providerClass: unknown): BuiltInBackend | undefined {
  if (typeof providerClass !== 'string') return undefined;
  const given = providerClass.trim();
  const simpleName = /^(?:\w+\.)*(\w+)$/.exec(given)?.[1] ?? '';
  return BACKENDS.find(
    ({ name, classes }) =>
      given.toLowerCase() === name || given === `@statekeep/${name}` || classes.includes(simpleName),
  );
}

export async function loadProviderClass(providerClass: unknown = 'memory'): Promise<ProviderClass> {
  if (typeof providerClass === 'function') return checked(providerClass, providerClass.name);
  if (typeof providerClass !== 'string' || providerClass.trim() === '') {
    throw invalidConfig(
      `providerClass must be one of ${BACKEND_NAMES.join(', ')}, a package, a path or a class, not ${show(providerClass)}.`,
    );
  }
  const name = providerClass.trim();
  const shortName = builtInBackend(name)?.name;
  const [, specifier = name, exportName] = /^(.+)#([\w$]+)$/.exec(name) ?? [];
  const module = await loadModule(
    shortName === undefined ? specifier : `@statekeep/${shortName}`,
    'providerClass',
  ).catch((error: unknown) => {
    const nearest = closest(name, BACKEND_NAMES);
    if (shortName !== undefined || distance(name, nearest) > 2) throw error;
    throw new StateStoreError('PROVIDER_NOT_FOUND', `There is no provider ${show(name)}. Did you mean ${nearest}?`, {
      cause: error,
    });
  });
  return checked(pickExport(module, specifier, exportName), name);
}

function pickExport(module: Module, specifier: string, exportName: string | undefined): unknown {
  if (exportName !== undefined) {
    if (exportName in module) return module[exportName];
    throw new StateStoreError(
      'PROVIDER_NOT_FOUND',
      `${show(specifier)} has no export ${exportName}. It exports ${Object.keys(module).join(', ') || 'nothing'}.`,
    );
  }
  const main = [module, module['default']].find(looksLikeProvider);
  const [only, ...others] = main === undefined ? new Set(Object.values(module).filter(looksLikeProvider)) : [main];
  if (only !== undefined && others.length === 0) return only;
  const problem = only === undefined ? 'no provider class' : 'several provider classes';
  throw new StateStoreError(
    'PROVIDER_NOT_FOUND',
    `${show(specifier)} exports ${problem}. Name one as ${specifier}#ClassName.`,
  );
}

function looksLikeProvider(candidate: unknown): boolean {
  return typeof candidate === 'function' && 'create' in candidate && typeof candidate.create === 'function';
}

function checked(candidate: unknown, name: string): ProviderClass {
  const { apiVersion, configNamespace } = (candidate ?? {}) as Partial<ProviderClass>;
  if (!looksLikeProvider(candidate) || typeof configNamespace !== 'string' || apiVersion === undefined) {
    throw new StateStoreError(
      'PROVIDER_NOT_FOUND',
      `${show(name)} is not a provider class. It needs the static members apiVersion, configNamespace and create.`,
    );
  }
  if (apiVersion !== 1) {
    throw new StateStoreError(
      'PROVIDER_NOT_FOUND',
      `${show(name)} has apiVersion ${show(apiVersion)}, and this @statekeep/core loads 1. Upgrade whichever is older.`,
    );
  }
  return candidate as ProviderClass;
}
