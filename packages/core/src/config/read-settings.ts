import { closest } from 'fastest-levenshtein';
import type { Config } from '../contract';
import { invalidConfig, show, type StateStoreError } from '../errors';
import { flatten } from './flatten';
import type { Setting, SettingTypes, SettingValues } from './setting';

/** Reads the keys under `namespace`. A bad value or an unknown key there is `INVALID_CONFIG`; other keys are not looked at. */
export function readSettings<S extends SettingTypes>(config: Config, namespace: string, types: S): SettingValues<S> {
  const known = Object.keys(types).map((name) => `${namespace}.${name}`);
  const values: Record<string, unknown> = {};
  for (const [key, raw] of flatten(config, (path) => known.some((one) => one.startsWith(`${path}.`)))) {
    if (key !== namespace && !key.startsWith(`${namespace}.`)) continue;
    const name = key.slice(namespace.length + 1);
    const type = Object.hasOwn(types, name) ? types[name] : undefined;
    if (type === undefined) throw unknownKey(key, known);
    values[name] = parseSetting(key, raw, type);
  }
  return values as SettingValues<S>;
}

export function parseSetting<T>(key: string, raw: unknown, type: Setting<T>): T {
  const value = type.parse(raw);
  if (value !== undefined) return value;
  // An object or a URL may hold a secret even where none belongs.
  const hidden =
    type.secret === true || (typeof raw === 'object' && raw !== null) || (typeof raw === 'string' && raw.includes('@'));
  throw invalidConfig(`${key} must be ${type.expected}${hidden ? '' : `, not ${show(raw)}`}.`);
}

export function unknownKey(key: string, known: readonly string[]): StateStoreError {
  const differsInCase = known.find((one) => one.toLowerCase() === key.toLowerCase());
  const hint = known.length === 0 ? 'Remove it.' : `The nearest known key is ${differsInCase ?? closest(key, known)}.`;
  return invalidConfig(`Unknown config key ${show(key)}. ${hint}`);
}
