import type { Config } from '@statekeep/core';
import { changes } from './checks/changes';
import { closing } from './checks/closing';
import { codecs } from './checks/codecs';
import { deadlines } from './checks/deadlines';
import { errors } from './checks/errors';
import { fencing } from './checks/fencing';
import { isolation } from './checks/isolation';
import { keys } from './checks/keys';
import { largeCommits } from './checks/large-commits';
import { limits } from './checks/limits';
import { policyChanges } from './checks/policy-changes';
import { randomHistories } from './checks/random-histories';
import { ranges } from './checks/ranges';
import { restore } from './checks/restore';
import { retention } from './checks/retention';
import { rewind } from './checks/rewind';
import { stores } from './checks/stores';
import { sweeps } from './checks/sweeps';
import { touchTimes } from './checks/touch-times';
import { transact } from './checks/transact';
import { values } from './checks/values';
import { expiringItems, variables } from './checks/variables';
import { versions } from './checks/versions';
import type { Check, Topic } from './harness/check';

/** Nothing expires this soon, but every entry is timed and indexed. */
const A_CENTURY_SECS = 100 * 365 * 86_400;

const CONTRACT = [
  ...[versions, isolation, closing, transact, stores, keys, values, codecs, limits, ranges, errors],
  ...[retention, rewind, changes, restore, fencing, largeCommits],
];

function under(config: Config, name: string, checks: readonly Check[]): Topic {
  return { name, checks: checks.map((check) => ({ ...check, config: { ...config, ...check.config } })) };
}

function expiry(strict: boolean): Topic {
  const checks = [deadlines, sweeps, touchTimes, policyChanges, expiringItems, randomHistories].flatMap((make) =>
    make(strict),
  );
  return under({ stateExpirySecs: 10, strictExpire: strict }, strict ? 'strict expiry' : 'lazy expiry', checks);
}

/** The whole suite, from the simplest guarantees up, so that the first failure is the most telling. */
export const TOPICS: readonly Topic[] = [
  // First with the default policy, which is lazy.
  ...CONTRACT,
  variables,
  expiry(true),
  expiry(false),
  ...CONTRACT.map(({ name, checks }) =>
    under({ stateExpirySecs: A_CENTURY_SECS, strictExpire: true }, `with strict expiry on: ${name}`, checks),
  ),
];
