import assert from 'node:assert/strict';
import { assertHolds, assertLatest, assertRejects, assertVersion, tolerating } from '../harness/assertions';
import type { Topic } from '../harness/check';
import { begin, commit, commitEach, ID } from '../harness/steps';

const HISTORY = [
  { a: 1, b: 1 },
  { a: 2, c: 2 },
  { b: undefined, d: 3 },
];
const FIRST = { a: 1, b: 1, c: undefined, d: undefined };
const SECOND = { a: 2, b: 1, c: 2, d: undefined };
const THIRD = { a: 2, b: undefined, c: 2, d: 3 };

export const rewind: Topic = {
  name: 'rewind',
  checks: [
    {
      name: 'a writable store below the latest is STALE_VERSION without rewind',
      async run({ provider }) {
        await commitEach(provider, HISTORY);
        await assertRejects(provider.getStore(ID, 2), 'STALE_VERSION');
        await assertRejects(provider.getStore(ID, 0, { rewind: false }), 'STALE_VERSION');
        await assertHolds(await provider.getStore(ID, 3), THIRD);
      },
    },
    {
      name: 'its commit replaces all later versions at once',
      async run(trial) {
        const replaced = await commitEach(trial.provider, HISTORY);
        const observer = await trial.observer();
        const store = await begin(trial.provider, { e: 'again' }, { base: 1 });
        await assertHolds(store, { ...FIRST, e: 'again' });
        await assertLatest(observer, 3, THIRD);
        assert.equal(await store.commit(), 2);
        for (const provider of [observer, await trial.reopen()]) {
          await assertRejects(provider.getReadStore(ID, 3), 'VERSION_NOT_FOUND', 'Reading a replaced version');
          await assertRejects(provider.getReadStore(ID, 2, { commitId: String(replaced[1]) }), 'VERSION_NOT_FOUND');
          await assertLatest(provider, 2, { ...FIRST, e: 'again' });
          await assertVersion(provider, 1, FIRST);
        }
      },
    },
    {
      name: 'nothing of a replaced version comes back when its number is used again',
      async run({ provider }) {
        await commitEach(provider, HISTORY);
        await commit(provider, {}, { base: 1 });
        const store = await provider.getStore(ID);
        await assertHolds(store, FIRST);
        await store.commit();
        await commit(provider, { a: 4 });
        await provider.doMaintenance();
        for (const version of [2, 3]) await assertVersion(provider, version, FIRST);
        await assertLatest(provider, 4, { ...FIRST, a: 4 });
      },
    },
    {
      name: 'its abort leaves the later versions as they were',
      async run(trial) {
        const commitIds = await commitEach(trial.provider, HISTORY);
        for (const base of [1, 0]) await (await begin(trial.provider, { a: 'again' }, { base })).abort();
        const next = await trial.provider.getStore(ID);
        assert.equal(next.commitId, commitIds[2]);
        await assertHolds(next, THIRD);
        const provider = await trial.reopen();
        await assertVersion(provider, 2, SECOND);
        await assertLatest(provider, 3, THIRD);
      },
    },
    {
      name: 'a rewind to version 0 starts from nothing, even after pruning',
      config: { minBatchesToRetain: 1 },
      async run(trial) {
        await commitEach(trial.provider, HISTORY);
        await trial.provider.doMaintenance();
        await commit(trial.provider, { e: 1 }, { base: 0 });
        await assertLatest(await trial.reopen(), 1, { a: undefined, d: undefined, e: 1 });
      },
    },
    {
      name: 'a failed batch can be run again and again, at the edge of retention',
      config: { minBatchesToRetain: 2 },
      async run(trial) {
        await commitEach(trial.provider, HISTORY);
        for (const attempt of [1, 2]) {
          await trial.provider.doMaintenance();
          const provider = await trial.reopen();
          await commit(provider, { [`attempt-${attempt}`]: true }, { base: 2 });
          await assertLatest(provider, 3, { ...SECOND, [`attempt-${attempt}`]: true });
        }
      },
    },
    {
      name: 'an open reader keeps a version that stays, and never sees what replaced its own',
      async run(trial) {
        await commitEach(trial.provider, HISTORY);
        const observer = await trial.observer();
        const open = (version: number) => observer.getReadStore(ID, version);
        const [first, second, third] = [await open(1), await open(2), await open(3)];
        await commit(trial.provider, { a: 'again' }, { base: 1 });
        await commit(trial.provider, { d: 'again' });
        await assertHolds(first, FIRST);
        await tolerating(assertHolds(second, SECOND), 'VERSION_NOT_FOUND');
        assert.equal((await tolerating(third.get('d'), 'VERSION_NOT_FOUND')) ?? 3, 3);
        await tolerating(assertHolds(third, THIRD), 'VERSION_NOT_FOUND');
      },
    },
  ],
};
