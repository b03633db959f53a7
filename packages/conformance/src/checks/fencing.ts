import assert from 'node:assert/strict';
import type { StateStoreProvider } from '@statekeep/core';
import { assertHolds, assertLatest, assertRejects, assertVersion, tolerating } from '../harness/assertions';
import type { Check, Topic } from '../harness/check';
import { begin, collect, commit, commitEach, entriesOf, ID, OTHER_ID } from '../harness/steps';

const restore = (provider: StateStoreProvider) => provider.restore(ID, 1, entriesOf({ a: 'restored' }));

const checks: Check[] = [
  {
    name: 'getStore fences the earlier owner, before any commit',
    async run(trial) {
      await commit(trial.provider, { a: 1 });
      const stale = await begin(trial.provider, { a: 'stale', b: 'stale' });
      const successor = await trial.open();
      const store = await begin(successor, { c: 2 });
      await assertRejects(stale.commit(), 'FENCED', "The earlier owner's commit");
      assert.equal(stale.hasCommitted, false);
      await assertRejects(stale.get('a'), 'STORE_CLOSED');
      await assertLatest(successor, 1, { a: 1, b: undefined });
      await store.commit();
      await assertLatest(trial.provider, 2, { a: 1, b: undefined, c: 2 });
    },
  },
  {
    name: 'restore fences the earlier owner',
    async run(trial) {
      const stale = await begin(trial.provider, { a: 'stale' });
      await restore(await trial.open());
      await assertRejects(stale.commit(), 'FENCED');
      await assertLatest(trial.provider, 1, { a: 'restored' });
    },
  },
  {
    name: 'drop fences the earlier owner, even once the store is back at the same version',
    async run(trial) {
      await commit(trial.provider, { a: 1 });
      const stale = await begin(trial.provider, { a: 'stale' });
      const successor = await trial.open();
      await successor.drop(ID);
      await commit(successor, { a: 1 });
      await assertRejects(stale.commit(), 'FENCED');
      await assertLatest(successor, 1, { a: 1 });
    },
  },
  {
    name: 'a store that was dropped before its first commit stays empty',
    async run(trial) {
      const stale = await begin(trial.provider, { a: 'stale' });
      const successor = await trial.open();
      await successor.drop(ID);
      await successor.close();
      await assertRejects(stale.commit(), 'FENCED');
      await assertLatest(trial.provider, 0, { a: undefined });
    },
  },
  {
    name: 'a fenced provider can only read until it calls release, and then fences in turn',
    async run(trial) {
      const { provider } = trial;
      await commit(provider, { a: 1 });
      const successor = await trial.open();
      await commit(successor, { a: 2 });
      await assertRejects(provider.getStore(ID), 'FENCED', 'getStore');
      await assertRejects(provider.getStore(ID, 1, { rewind: true }), 'FENCED', 'A rewind');
      await assertRejects(
        provider.transact(ID, () => undefined),
        'FENCED',
        'transact',
      );
      await assertRejects(restore(provider), 'FENCED', 'restore');
      await assertRejects(provider.drop(ID), 'FENCED', 'drop');
      await commit(successor, { b: 3 });
      await assertLatest(provider, 3, { a: 2, b: 3 });

      await provider.release(ID);
      const stale = await begin(successor, { a: 'stale' });
      const store = await provider.getStore(ID);
      await assertHolds(store, { a: 2, b: 3 });
      await assertRejects(stale.commit(), 'FENCED');
      assert.equal(await store.commit(), 4);
    },
  },
  {
    name: 'an owner stays fenced after its successor has pruned, released and closed',
    config: { minBatchesToRetain: 1 },
    async run(trial) {
      await commit(trial.provider, { a: 1 });
      const stale = await begin(trial.provider, { a: 'stale' });
      const successor = await trial.open();
      for (const a of [2, 3, 4]) {
        await commit(successor, { a });
        await successor.doMaintenance();
      }
      await successor.release(ID);
      await successor.close();
      await assertRejects(stale.commit(), 'FENCED');
      await assertRejects(trial.provider.getStore(ID), 'FENCED');
      await assertLatest(await trial.reopen(), 4, { a: 4 });
    },
  },
  {
    name: 'nothing that a fenced provider does changes what others read',
    async run(trial) {
      const old = await trial.open({ minBatchesToRetain: 2 });
      await commitEach(old, [{ a: 1 }, { a: 2 }]);
      const stale = await begin(old, { a: 'stale' }, { base: 1 });
      await commitEach(trial.provider, [{ a: 3 }, { a: 4 }]);
      await tolerating(old.doMaintenance(), 'FENCED');
      await assertRejects(stale.commit(), 'FENCED');
      await tolerating(old.doMaintenance(), 'FENCED');
      await old.release(ID);
      await old.close();
      await commit(trial.provider, { a: 5 });
      const provider = await trial.reopen();
      for (const version of [1, 2, 3, 4, 5]) await assertVersion(provider, version, { a: version });
    },
  },
  {
    name: 'a call that is refused fences nobody',
    async run(trial) {
      await commitEach(trial.provider, [{ a: 1 }, { a: 2 }]);
      const store = await begin(trial.provider, { a: 3 });
      const other = await trial.open();
      await assertRejects(other.getStore(ID, 1), 'STALE_VERSION');
      await assertRejects(other.getStore(ID, 9), 'VERSION_NOT_FOUND');
      await assertRejects(other.getStore(ID, 2, { commitId: 'another' }), 'VERSION_NOT_FOUND');
      await assertRejects(other.getStore(ID, -1), 'INVALID_ARGUMENT');
      await assertRejects(restore(other), 'INVALID_ARGUMENT');
      assert.equal(await store.commit(), 3);
    },
  },
  {
    name: 'readers fence nobody, and nor does the owner of another store',
    async run(trial) {
      await commit(trial.provider, { a: 1 });
      const store = await begin(trial.provider, { a: 2 });
      const other = await trial.open();
      await assertLatest(other, 1, { a: 1 });
      await Promise.all([other.describe(ID), other.verify(ID), other.listStores(), collect(other.changes(ID, 1))]);
      await commit(other, { a: 1 }, { id: OTHER_ID });
      await other.doMaintenance();
      await other.release(ID);
      await other.close();
      assert.equal(await store.commit(), 2);
    },
  },
  {
    name: 'providers that race for a store lose no acknowledged commit, and add no other',
    async run(trial) {
      const racers = [trial.provider, await trial.open(), await trial.open()];
      const acknowledged: Record<string, true> = {};
      for (const round of [1, 2, 3]) {
        await Promise.all(racers.map((racer) => racer.release(ID)));
        const attempts = racers.map(async (racer, i) => {
          const writes = { [`round ${round}, racer ${i}`]: true } as const;
          if ((await tolerating(commit(racer, writes), 'FENCED')) !== undefined) Object.assign(acknowledged, writes);
        });
        await Promise.all(attempts);
        const commits = Object.keys(acknowledged).length;
        assert.ok(commits >= round, 'The last provider to take the store over should commit.');
        await assertLatest(trial.provider, commits, acknowledged);
      }
    },
  },
];

export const fencing: Topic = { name: 'fencing', checks: checks.map((check) => ({ ...check, needs: 'durable' })) };
