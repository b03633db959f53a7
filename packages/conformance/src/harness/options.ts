import type { Config } from '@statekeep/core';

export interface ConformanceOptions {
  /** Runs once, before the first check. */
  setUp?: () => unknown;
  /** Names a new, empty state. The suite replaces its keys for expiry, retention, the clock and `maxUncommittedBytes`. */
  newConfig: () => Config | Promise<Config>;
  /** Runs once, after every provider has been closed. */
  tearDown?: () => unknown;
  /** Of the random histories. `STATEKEEP_CONFORMANCE_SEED` overrides it. */
  seed?: number;
  /** How many random histories run in each expiry mode. `STATEKEEP_CONFORMANCE_HISTORIES` overrides it. */
  histories?: number;
  /** The entries of a large commit. Set it above what the backend takes in one write. */
  largeCommitEntries?: number;
  /** How long a hook, a check or one random history may take. */
  testTimeoutMs?: number;
}

export type Tuning = Required<Omit<ConformanceOptions, 'setUp' | 'newConfig' | 'tearDown'>>;

export function readTuning(options: ConformanceOptions, env: NodeJS.ProcessEnv = process.env): Tuning {
  function read(option: keyof Tuning, fallback: number, min: number, variable?: string): number {
    const text = variable === undefined ? '' : (env[variable] ?? '');
    const value = text === '' ? (options[option] ?? fallback) : Number(text);
    if (Number.isInteger(value) && value >= min && value < 2 ** 31) return value;
    const [name, given] = text === '' ? [option, value] : [variable, text];
    throw new RangeError(`${String(name)} must be a whole number from ${min} to ${2 ** 31 - 1}, not ${given}.`);
  }
  return {
    seed: read('seed', 1, 0, 'STATEKEEP_CONFORMANCE_SEED'),
    histories: read('histories', 6, 1, 'STATEKEEP_CONFORMANCE_HISTORIES'),
    largeCommitEntries: read('largeCommitEntries', 12_000, 100),
    testTimeoutMs: read('testTimeoutMs', 180_000, 1),
  };
}
