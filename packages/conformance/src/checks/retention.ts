import assert from 'node:assert/strict';
import type { StateStoreProvider } from '@statekeep/core';
import { assertChanges, assertHolds, assertLatest, assertVersion, tolerating } from '../harness/assertions';
import type { Topic } from '../harness/check';
import { collect, commit, ID, type PlainState } from '../harness/steps';

/** Version `n` of a history in which one key stays, one always changes, and others come and go. */
function stateAt(n: number): PlainState {
  return { constant: 'kept', counter: n, [`only-${n}`]: n, [`only-${n - 1}`]: undefined };
}

async function commitVersions(provider: StateStoreProvider, from: number, to: number): Promise<void> {
  for (let n = from; n <= to; n++) {
    const { constant, ...changing } = stateAt(n);
    await commit(provider, n === 1 ? { constant, ...changing } : changing);
  }
}

export const retention: Topic = {
  name: 'retention',
  checks: [
    {
      name: 'the last minBatchesToRetain versions read exactly, through maintenance and a reopen',
      config: { minBatchesToRetain: 3 },
      async run(trial) {
        const observer = await trial.observer();
        for (let latest = 1; latest <= 6; latest++) {
          await commitVersions(trial.provider, latest, latest);
          if (latest % 2 === 0) await trial.provider.doMaintenance();
          const oldest = Math.max(1, latest - 2);
          await assertVersion(observer, oldest, stateAt(oldest));
        }
        const provider = await trial.reopen();
        for (const version of [4, 5, 6]) await assertVersion(provider, version, stateAt(version));
        assert.deepEqual(await provider.verify(ID), []);
      },
    },
    {
      name: 'an older version is exact or VERSION_NOT_FOUND, and version 0 still opens',
      config: { minBatchesToRetain: 2 },
      async run({ provider }) {
        await commitVersions(provider, 1, 6);
        await provider.doMaintenance();
        for (const version of [1, 2, 3, 4]) {
          await tolerating(assertVersion(provider, version, stateAt(version)), 'VERSION_NOT_FOUND');
          const store = await tolerating(provider.getStore(ID, version, { rewind: true }), 'VERSION_NOT_FOUND');
          if (store !== undefined) await assertHolds(store, stateAt(version));
          await store?.abort();
        }
        const changes = await tolerating(collect(provider.changes(ID, 2, 2)), 'VERSION_NOT_FOUND');
        const made = Object.entries(stateAt(2)).filter(([key]) => key !== 'constant');
        if (changes !== undefined)
          assertChanges(
            changes,
            made.map(([key, value]) => ({ version: 2, key, value })),
          );
        await assertVersion(provider, 0, { constant: undefined });
      },
    },
    {
      name: 'maintenance prunes, and versions names what is left',
      config: { minBatchesToRetain: 2 },
      async run({ provider }) {
        await commitVersions(provider, 1, 12);
        await provider.doMaintenance();
        const { earliest, latest } = await provider.versions(ID);
        assert.equal(latest, 12);
        assert.ok(earliest > 1 && earliest <= 11, `The earliest version is ${earliest}, not one from 2 to 11.`);
        await assertVersion(provider, earliest, stateAt(earliest));
      },
    },
    {
      name: 'a retention of one keeps the whole latest version',
      config: { minBatchesToRetain: 1 },
      async run(trial) {
        await commitVersions(trial.provider, 1, 4);
        await trial.provider.doMaintenance();
        await assertLatest(await trial.reopen(), 4, stateAt(4));
      },
    },
    {
      name: 'an open reader whose version is pruned keeps its view or gets VERSION_NOT_FOUND',
      config: { minBatchesToRetain: 2 },
      async run(trial) {
        await commitVersions(trial.provider, 1, 1);
        const observer = await trial.observer();
        const [looking, iterating] = [await observer.getReadStore(ID), await observer.getReadStore(ID)];
        await commitVersions(trial.provider, 2, 6);
        await trial.provider.doMaintenance();
        const values = await tolerating(looking.getMany(['counter', 'only-1', 'only-6']), 'VERSION_NOT_FOUND');
        if (values !== undefined) assert.deepEqual(values, [1, 1, undefined]);
        await tolerating(assertHolds(iterating, stateAt(1)), 'VERSION_NOT_FOUND');
      },
    },
    {
      name: 'maintenance leaves an open writable store alone',
      config: { minBatchesToRetain: 2 },
      async run({ provider }) {
        await commitVersions(provider, 1, 4);
        const store = await provider.getStore(ID, 3, { rewind: true });
        await store.put('counter', 'again');
        await provider.doMaintenance();
        await store.commit();
        await assertLatest(provider, 4, { ...stateAt(3), counter: 'again' });
      },
    },
    {
      name: "a reader's shorter retention prunes nothing",
      needs: 'durable',
      async run(trial) {
        await commitVersions(trial.provider, 1, 4);
        const reader = await trial.open({ minBatchesToRetain: 1 });
        await assertLatest(reader, 4, stateAt(4));
        await reader.doMaintenance();
        await reader.close();
        await assertVersion(trial.provider, 1, stateAt(1));
      },
    },
  ],
};
