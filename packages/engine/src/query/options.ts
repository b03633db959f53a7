import { setting, type Config, type Setting } from '@statekeep/core';
import { flattenConfig, invalidConfig, MAX_TIMER_MS, show } from '@statekeep/core/for-packages';
import { distance } from 'fastest-levenshtein';
import type { Sink } from '../sink';

/** The engine's options, mixed with the keys of a `Config`. As there, they may be flat and their values may be strings. */
export interface StartOptions<T> extends Config {
  sink: Sink<T>;
  /** `'availableNow'` takes what is there and stops. By default the query runs on, and starts a batch as soon as it can. */
  trigger?: 'availableNow' | { intervalMs: number };
  /** By default the checkpoint's number, or 4 for a new one. */
  partitions?: number;
  /** Whether SIGINT and SIGTERM stop the query after its current batch. True by default. */
  stopOnSignals?: boolean;
}

export interface EngineOptions {
  readonly sink: Sink<unknown>;
  readonly availableNow: boolean;
  readonly intervalMs: number;
  readonly partitions: number | undefined;
  readonly stopOnSignals: boolean;
  /** The other keys, flat. */
  readonly config: Config;
}

export const MAX_PARTITIONS = 10_000;

const TYPES = {
  trigger: { ...setting.choice('availableNow'), expected: "'availableNow' or { intervalMs }" },
  'trigger.intervalMs': setting.integer(0, MAX_TIMER_MS),
  partitions: setting.integer(1, MAX_PARTITIONS),
  stopOnSignals: setting.boolean,
};
export const ENGINE_KEYS = ['sink', ...Object.keys(TYPES)];

export function readOptions(options: StartOptions<never>): EngineOptions {
  const { sink, ...others } = Object(options) as Partial<StartOptions<unknown>>;
  const flat = flattenConfig(others);
  const config = Object.fromEntries(Object.entries(flat).filter(([key]) => !ENGINE_KEYS.includes(key)));
  Object.keys(config).forEach(refuseMisspelling);
  if (typeof sink?.open !== 'function')
    throw invalidConfig('start needs a sink, such as consoleSink(), fileSink(folder) or foreachBatchSink(callback).');

  const availableNow = read(flat, 'trigger', TYPES.trigger) !== undefined;
  const intervalMs = read(flat, 'trigger.intervalMs', TYPES['trigger.intervalMs']);
  if (availableNow && intervalMs !== undefined)
    throw invalidConfig('trigger is set both to availableNow and to an interval. Keep one.');
  return {
    sink,
    availableNow,
    intervalMs: intervalMs ?? 0,
    partitions: read(flat, 'partitions', TYPES.partitions),
    stopOnSignals: read(flat, 'stopOnSignals', TYPES.stopOnSignals) ?? true,
    config,
  };
}

function read<T>(flat: Config, key: string, type: Setting<T>): T | undefined {
  const value = flat[key] === undefined ? undefined : type.parse(flat[key]);
  if (value === undefined && flat[key] !== undefined)
    throw invalidConfig(`${key} must be ${type.expected}, not ${show(flat[key])}.`);
  return value;
}

/** Core refuses every key that it does not know, but cannot suggest one of the engine's. */
function refuseMisspelling(key: string): void {
  if (key === 'outputMode') throw invalidConfig('outputMode is an option of aggregate, not of start. Move it there.');
  const given = key.toLowerCase();
  const nearest =
    ENGINE_KEYS.find((known) => distance(given, known.toLowerCase()) <= Math.max(2, known.length / 3)) ??
    (/^trigger\.|^interval/.test(given) ? 'trigger.intervalMs' : undefined);
  if (nearest !== undefined)
    throw invalidConfig(`Unknown config key ${show(key)}. The nearest known key is ${nearest}.`);
}
