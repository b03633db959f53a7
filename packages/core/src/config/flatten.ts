import { isDeepStrictEqual } from 'node:util';
import type { Config } from '../contract';
import { invalidConfig } from '../errors';
import { setting } from './setting';
import { leadsToStateStore, withoutSparkPrefix } from './spark-keys';

/**
 * Gives each key one spelling: flat, and without Spark's prefix. Spark's own keys and `undefined` values are left out.
 * Spreading flattened configs lets one override another, however each was spelled.
 */
export function flattenConfig(config: Config): Record<string, unknown> {
  return Object.fromEntries(flatten(config));
}

/** An object below a namespace (`redis.tls`) stays whole, unless `opens` its key. */
export function flatten(config: Config, opens: (key: string) => boolean = () => false): Map<string, unknown> {
  const given: unknown = config;
  if (typeof given !== 'object' || given === null || Array.isArray(given)) {
    throw invalidConfig(
      `A config is an object such as { providerClass: 'memory' }, not ${given === null ? 'null' : `a value of type ${typeof given}`}.`,
    );
  }
  const values = new Map<string, unknown>();
  const spellings = new Map<string, string>();
  const visit = (path: string, value: unknown): void => {
    const key = withoutSparkPrefix(path);
    if (
      isPlainObject(value) &&
      (leadsToStateStore(path) || (key !== undefined && (!key.includes('.') || opens(key))))
    ) {
      for (const [name, inner] of Object.entries(value)) visit(`${path}.${name}`, inner);
    } else if (key !== undefined && value !== undefined) {
      const earlier = spellings.get(key);
      if (earlier !== undefined && !agree(values.get(key), value)) {
        const how = earlier === path ? 'nested and flat' : `as ${earlier} and as ${path}`;
        throw invalidConfig(`${key} is set twice with different values, ${how}. Keep one.`);
      }
      values.set(key, value);
      spellings.set(key, path);
    }
  };
  for (const [name, value] of Object.entries(config)) visit(name, value);
  return values;
}

function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

const anyNumber = setting.number('a number', () => true);

/** A string agrees with the number or the boolean that it spells. */
function agree(a: unknown, b: unknown): boolean {
  if (typeof a === 'number' || typeof b === 'number') return anyNumber.parse(a) === anyNumber.parse(b);
  if (typeof a === 'boolean' || typeof b === 'boolean') return setting.boolean.parse(a) === setting.boolean.parse(b);
  return isDeepStrictEqual(a, b);
}
