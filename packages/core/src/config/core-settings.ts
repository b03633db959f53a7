import type { Config } from '../contract';
import { MAX_TIMER_MS } from '../timeout';
import { flatten } from './flatten';
import { parseSetting } from './read-settings';
import { setting, type Setting } from './setting';

/** The keys that every backend shares, checked and with their defaults. Get it from `readCoreSettings`, since it gains a field with each new key. */
export interface Settings {
  readonly checkpointLocation: string | undefined;
  readonly queryName: string;
  /** `stateId`, else `queryName` if that was given. */
  readonly stateId: string | undefined;
  /** For this query: its own key wins over the general one. */
  readonly stateExpirySecs: number;
  readonly strictExpire: boolean;
  readonly expireAfter: 'access' | 'write';
  /** Its default depends on the backend. */
  readonly minBatchesToRetain: number | undefined;
  readonly maxUncommittedBytes: number;
  readonly cacheBytes: number;
  readonly timeoutMs: number;
  readonly salvage: boolean;
  readonly clock: () => number;
}

const MIB = 1024 * 1024;
export const PER_QUERY_EXPIRY = 'stateExpirySecs.';

export const expirySecs = setting.number(
  '-1 (never) or a number of seconds from 0 up',
  (secs) => secs === -1 || (secs >= 0 && secs < 1e15),
);

const location: Setting<string> = {
  expected: 'a folder or a URL',
  parse: (raw) => setting.text.parse(raw instanceof URL ? raw.href : raw),
};

const clock: Setting<() => number> = {
  expected: 'a function that returns epoch milliseconds',
  parse: (raw) => (typeof raw === 'function' ? (raw as () => number) : undefined),
};

export const CORE_TYPES = {
  checkpointLocation: location,
  queryName: setting.text,
  stateId: setting.text,
  stateExpirySecs: expirySecs,
  strictExpire: setting.boolean,
  expireAfter: setting.choice('access', 'write'),
  minBatchesToRetain: setting.integer(1),
  maxUncommittedBytes: setting.integer(1),
  cacheBytes: setting.integer(0, 2 ** 31),
  timeoutMs: setting.integer(1, MAX_TIMER_MS),
  salvage: setting.boolean,
  clock,
};

/** Reads the shared keys. A bad value is `INVALID_CONFIG`; unknown keys are left for `createProvider` to refuse. */
export function readCoreSettings(config: Config): Settings {
  const flat = flatten(config);
  function read<T>(key: string, type: Setting<T>): T | undefined {
    return flat.has(key) ? parseSetting(key, flat.get(key), type) : undefined;
  }
  for (const key of flat.keys()) if (key.startsWith(PER_QUERY_EXPIRY)) read(key, expirySecs);
  const givenName = read('queryName', CORE_TYPES.queryName);
  const queryName = givenName ?? 'UNNAMED';
  const generalExpiry = read('stateExpirySecs', expirySecs) ?? -1;
  return {
    checkpointLocation: read('checkpointLocation', location),
    queryName,
    stateId: read('stateId', CORE_TYPES.stateId) ?? givenName,
    stateExpirySecs: read(PER_QUERY_EXPIRY + queryName, expirySecs) ?? generalExpiry,
    strictExpire: read('strictExpire', CORE_TYPES.strictExpire) ?? false,
    expireAfter: read('expireAfter', CORE_TYPES.expireAfter) ?? 'access',
    minBatchesToRetain: read('minBatchesToRetain', CORE_TYPES.minBatchesToRetain),
    maxUncommittedBytes: read('maxUncommittedBytes', CORE_TYPES.maxUncommittedBytes) ?? 1024 * MIB,
    cacheBytes: read('cacheBytes', CORE_TYPES.cacheBytes) ?? 64 * MIB,
    timeoutMs: read('timeoutMs', CORE_TYPES.timeoutMs) ?? 30_000,
    salvage: read('salvage', CORE_TYPES.salvage) ?? false,
    clock: read('clock', clock) ?? (() => Date.now()),
  };
}
