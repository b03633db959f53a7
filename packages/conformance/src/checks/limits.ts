import assert from 'node:assert/strict';
import { assertHolds, assertLatest, assertRejects, assertVersion } from '../harness/assertions';
import type { Topic } from '../harness/check';
import { begin, commit, commitEach, numbered, write } from '../harness/steps';

const KIB = 1024;
/** A limit above this is tried only this far, which spares a remote backend a long upload. */
const MAX_TRIED_BYTES = 1024 * KIB;

/** Bytes that do not compress, so that a backend stores them at their full size. */
function noise(length: number, seed: number): Uint8Array {
  let state = seed;
  return new Uint8Array(length).map(() => (state = (state * 1664525 + 1013904223) >>> 0) >>> 24);
}

export const limits: Topic = {
  name: 'limits',
  checks: [
    {
      name: 'keys of 1 KiB and values of 64 KiB fit, in every retained version',
      config: { minBatchesToRetain: 20 },
      async run(trial) {
        const { maxKeyBytes, maxValueBytes } = trial.provider.capabilities;
        assert.ok(maxKeyBytes >= KIB && maxValueBytes >= 64 * KIB, 'The declared limits are too low.');
        // Twenty such values are more than the 1 MiB that a record holds on some servers.
        const stateAt = (version: number) => ({ ['k'.repeat(KIB)]: noise(64 * KIB, version) });
        await commitEach(
          trial.provider,
          Array.from({ length: 20 }, (_, i) => stateAt(i + 1)),
        );
        const provider = await trial.reopen();
        for (const version of [1, 10, 20]) await assertVersion(provider, version, stateAt(version));
      },
    },
    {
      name: 'keys and values of the declared sizes fit, and keys that differ in their last byte are distinct',
      config: { stateExpirySecs: 60 },
      async run(trial) {
        const { maxKeyBytes, maxValueBytes } = trial.provider.capabilities;
        const stem = 'k'.repeat(Math.min(maxKeyBytes, MAX_TRIED_BYTES) - 1);
        const first = { [`${stem}a`]: noise(Math.min(maxValueBytes, MAX_TRIED_BYTES), 1), [`${stem}b`]: 1 };
        await commitEach(trial.provider, [first, { [`${stem}a`]: 2 }]);
        const provider = await trial.reopen();
        await assertVersion(provider, 1, first);
        await assertLatest(provider, 2, { [`${stem}a`]: 2, [`${stem}b`]: 1 });
      },
    },
    {
      name: 'a key or a value over the declared size is LIMIT_EXCEEDED, and the store goes on',
      async run({ provider }) {
        const { maxKeyBytes, maxValueBytes } = provider.capabilities;
        const store = await begin(provider, { a: 1 });
        // A limit may leave room for a header, and one that is too high to allocate cannot be passed.
        const over = (limit: number) => (limit <= 128 * KIB * KIB ? [new Uint8Array(limit + 64)] : []);
        for (const key of over(maxKeyBytes)) await assertRejects(store.put(key, 1), 'LIMIT_EXCEEDED', 'A long key');
        for (const value of over(maxValueBytes))
          await assertRejects(store.put('a', value), 'LIMIT_EXCEEDED', 'A long value');
        await store.commit();
        await assertLatest(provider, 1, { a: 1 });
      },
    },
    {
      name: 'writes past maxUncommittedBytes are LIMIT_EXCEEDED, and each store counts anew',
      config: { maxUncommittedBytes: 64 * KIB },
      async run({ provider }) {
        const value = 'v'.repeat(KIB);
        const store = await begin(provider, numbered(0, 40, value));
        await assertRejects(write(store, numbered(40, 80, value)), 'LIMIT_EXCEEDED');
        await assertHolds(store, numbered(0, 40, value));
        await store.commit();
        await commit(provider, numbered(40, 80, value));
        await assertLatest(provider, 2, numbered(0, 80, value));
      },
    },
  ],
};
