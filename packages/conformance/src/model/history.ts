import type { Key } from '@statekeep/core';
import fc from 'fast-check';
import { bytes } from '../harness/sample-keys';

/** The keys that histories use, in order. A history names one by its place here. */
export const KEYS: readonly Key[] = [null, -1, 1, 1n, '', '1', 'a', 'a\0', bytes(0), bytes(97), ['a'], ['a', 1]];

/** A writer's settings. */
export interface Policy {
  readonly stateExpirySecs: number;
  readonly strictExpire: boolean;
  readonly expireAfter: 'access' | 'write';
}

/** A call on a writable store, or time passing between two. */
export type StoreCall =
  | { readonly call: 'put'; readonly key: number; readonly expirySecs: number | undefined; readonly age: number }
  | { readonly call: 'putMany' | 'removeMany' | 'getMany'; readonly keys: readonly number[] }
  | { readonly call: 'get'; readonly key: number }
  | { readonly call: 'iterate'; readonly from: number; readonly to: number; readonly reverse: boolean }
  | { readonly call: 'wait'; readonly millis: number };

/** A version is named by how far `back` from the latest it is, so that a history stays valid as it shrinks. */
export type HistoryStep =
  | {
      readonly step: 'batch';
      readonly back: number;
      readonly fixedTime: boolean;
      readonly calls: readonly StoreCall[];
      readonly end: 'commit' | 'abort' | 'release';
    }
  | { readonly step: 'wait'; readonly millis: number }
  | { readonly step: 'read' | 'openReader' | 'changes'; readonly back: number }
  | { readonly step: 'reopen' | 'takeOver'; readonly policy: Policy | undefined }
  | { readonly step: 'restore'; readonly version: number }
  | { readonly step: 'useReaders' | 'maintain' | 'drop' };

export interface RandomHistory {
  readonly policy: Policy;
  readonly minBatchesToRetain: number;
  readonly steps: readonly HistoryStep[];
}

const MAX_STEPS = 40;

function weighted<T>(...choices: [weight: number, arbitrary: fc.Arbitrary<T>][]): fc.Arbitrary<T> {
  return fc.oneof(...choices.map(([weight, arbitrary]) => ({ weight, arbitrary })));
}

/** Plain objects, which a counterexample shows more readably. */
function record<T>(fields: { [K in keyof T]: fc.Arbitrary<T[K]> }): fc.Arbitrary<T> {
  return fc.record<T>(fields, { noNullPrototype: true });
}

const one = fc.constantFrom;
const key = fc.nat(KEYS.length - 1);
const back = fc.nat(5);
// Whole seconds meet deadlines exactly, and the others come just before them.
const millis = one(1000, 1, 999, 2000, 3000, 5000);

const call = weighted<StoreCall>(
  [
    3,
    record({ call: one('put'), key, expirySecs: one(undefined, undefined, 1, 2.5, 8, -1, 0), age: one(0, 0, 0, 3000) }),
  ],
  [3, record({ call: one('putMany'), keys: fc.array(key, { maxLength: 8 }) })],
  [3, record({ call: one('removeMany', 'getMany'), keys: fc.array(key, { maxLength: 4 }) })],
  [2, record({ call: one('get'), key })],
  [1, record({ call: one('iterate'), from: key, to: key, reverse: fc.boolean() })],
  [1, record({ call: one('wait'), millis })],
);

function policies(strictExpire: fc.Arbitrary<boolean>, stateExpirySecs: fc.Arbitrary<number>): fc.Arbitrary<Policy> {
  return record({ stateExpirySecs, strictExpire, expireAfter: one('access', 'access', 'write') });
}

const step = weighted<HistoryStep>(
  [
    20,
    record({
      step: one('batch'),
      back: weighted([4, one(0)], [1, back]),
      fixedTime: fc.boolean(),
      calls: fc.array(call, { maxLength: 6 }),
      end: weighted<'commit' | 'abort' | 'release'>([5, one('commit')], [1, one('abort', 'release')]),
    }),
  ],
  [7, record({ step: one('wait'), millis })],
  [7, record({ step: one('read', 'openReader', 'changes'), back })],
  [5, record({ step: one('useReaders', 'maintain') })],
  [
    4,
    record({
      step: one('reopen', 'takeOver'),
      policy: fc.option(policies(fc.boolean(), one(4, 2, 10, -1, 4, 0)), { nil: undefined, freq: 2 }),
    }),
  ],
  [1, record({ step: one('restore'), version: fc.integer({ min: 1, max: 20 }) })],
  [1, record({ step: one('drop') })],
);

/** Histories that start in one expiry mode. They may change it later. */
export function histories(strict: boolean): fc.Arbitrary<RandomHistory> {
  return record({
    policy: policies(one(strict), one(4, 2, 10, -1)),
    minBatchesToRetain: one(3, 1, 2, 5),
    steps: fc.array(step, { maxLength: MAX_STEPS, size: 'max' }),
  });
}
