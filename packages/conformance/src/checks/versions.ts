import assert from 'node:assert/strict';
import { assertHolds, assertLatest, assertNumKeys, assertRejects, assertVersion } from '../harness/assertions';
import type { Topic } from '../harness/check';
import { begin, commit, commitEach, ID, OTHER_ID, write } from '../harness/steps';

export const versions: Topic = {
  name: 'versions',
  checks: [
    {
      name: 'a new store opens at version 0, which is empty',
      async run({ provider }) {
        assert.deepEqual(await provider.versions(ID), { earliest: 0, latest: 0 });
        for (const store of [await provider.getReadStore(ID), await provider.getStore(ID)]) {
          assert.equal(store.version, 0);
          assert.equal(store.metadata, undefined);
          await assertHolds(store, { a: undefined });
          await assertNumKeys(store, 0);
        }
      },
    },
    {
      name: 'commit returns the next version, also with no writes',
      async run({ provider }) {
        for (const [version, writes] of [{}, { a: 1 }, {}].entries()) {
          const store = await begin(provider, writes);
          assert.equal(store.version, version);
          assert.equal(store.hasCommitted, false);
          assert.equal(await store.commit(), version + 1);
          assert.equal(store.hasCommitted, true);
          assert.equal(store.version, version);
        }
        await assertVersion(provider, 1, { a: undefined });
        await assertLatest(provider, 3, { a: 1 });
      },
    },
    {
      name: 'a reopened provider finds every version, and goes on from the latest',
      async run(trial) {
        await commitEach(trial.provider, [{ a: 1, b: 1 }, { a: 2, c: 2 }, { b: undefined }]);
        const provider = await trial.reopen();
        assert.equal((await provider.getReadStore(ID)).version, 3);
        await assertVersion(provider, 0, { a: undefined });
        await assertVersion(provider, 1, { a: 1, b: 1, c: undefined });
        await assertVersion(provider, 2, { a: 2, b: 1, c: 2 });
        await commit(provider, { d: 4 });
        await assertLatest(provider, 4, { a: 2, b: undefined, c: 2, d: 4 });
      },
    },
    {
      name: 'a commit is there for others as soon as it is acknowledged',
      async run(trial) {
        const observer = await trial.observer();
        for (const version of [1, 2, 3]) {
          await commit(trial.provider, { a: version });
          await assertLatest(observer, version, { a: version });
        }
      },
    },
    {
      name: 'a version that was never committed is VERSION_NOT_FOUND',
      async run({ provider }) {
        await assertRejects(provider.getReadStore(ID, 1), 'VERSION_NOT_FOUND', 'Reading version 1 of a new store');
        await assertRejects(provider.getStore(ID, 1), 'VERSION_NOT_FOUND');
        await commit(provider, { a: 1 });
        await assertRejects(provider.getReadStore(ID, 2), 'VERSION_NOT_FOUND');
        await assertRejects(provider.getStore(ID, 2), 'VERSION_NOT_FOUND');
        await assertRejects(provider.getStore(ID, 2, { rewind: true }), 'VERSION_NOT_FOUND');
        await assertRejects(provider.describe(ID, 2), 'VERSION_NOT_FOUND');
      },
    },
    {
      name: 'a commit id is known beforehand, stays with its version and never repeats',
      async run(trial) {
        const ids = await commitEach(trial.provider, [{ a: 1 }, {}]);
        const provider = await trial.reopen();
        for (const [i, commitId] of ids.entries())
          assert.equal((await provider.getReadStore(ID, i + 1)).commitId, commitId);
        const aborted = await begin(provider);
        assert.equal(aborted.commitId, ids[1]);
        await aborted.abort();
        ids.push(await commit(provider, {}, { base: 1 }), await commit(provider, { a: 1 }, { id: OTHER_ID }));
        await provider.drop(ID);
        ids.push(await commit(provider, { a: 1 }));
        assert.equal(new Set(ids).size, ids.length, 'A commit id was given twice.');
      },
    },
    {
      name: 'a commit id that does not match is VERSION_NOT_FOUND',
      async run({ provider }) {
        const first = await commit(provider, { a: 1 });
        const second = await commit(provider, { a: 2 });
        await assertHolds(await provider.getReadStore(ID, 1, { commitId: first }), { a: 1 });
        await assertRejects(provider.getReadStore(ID, 1, { commitId: second }), 'VERSION_NOT_FOUND');
        await assertRejects(provider.getReadStore(ID, undefined, { commitId: first }), 'VERSION_NOT_FOUND');
        await assertRejects(provider.getReadStore(OTHER_ID, undefined, { commitId: first }), 'VERSION_NOT_FOUND');
        await assertRejects(provider.getStore(ID, 2, { commitId: first }), 'VERSION_NOT_FOUND');
        await assertHolds(await provider.getStore(ID, 2, { commitId: second }), { a: 2 });
      },
    },
    {
      name: 'each version carries the metadata of its own commit',
      async run(trial) {
        const metadata = () => ({ offsets: new Map([['topic', 2n ** 60n]]), at: new Date(5) });
        const given = metadata();
        await commit(trial.provider, { a: 1 }, { metadata: given });
        given.offsets.clear();
        await commit(trial.provider, { a: 2 });
        await commit(trial.provider, {}, { metadata: null });
        const provider = await trial.reopen();
        assert.deepEqual((await provider.getReadStore(ID, 1)).metadata, metadata());
        assert.equal((await provider.getReadStore(ID, 2)).metadata, undefined);
        assert.equal((await provider.getStore(ID)).metadata, null);
      },
    },
    {
      name: 'numKeys is exact for the version opened and, after commit, for the new one',
      async run({ provider }) {
        await commit(provider, { a: 1, b: 1, c: 1 });
        const store = await begin(provider, { a: 2, b: undefined, absent: undefined, d: 1, e: 1, brief: 1 });
        await write(store, { brief: undefined, d: 2 });
        await assertNumKeys(store, 3);
        await store.commit();
        await assertNumKeys(store, 4);
        await assertNumKeys(await provider.getReadStore(ID, 1), 3);
        const { memoryUsedBytes } = await store.metrics();
        assert.ok(Number.isFinite(memoryUsedBytes) && memoryUsedBytes >= 0, 'memoryUsedBytes should be a size.');
      },
    },
    {
      name: 'describe tells what a version records',
      config: { stateExpirySecs: 60, strictExpire: true, expireAfter: 'write' },
      async run(trial) {
        const commitId = await commit(trial.provider, { a: 1, b: 'x'.repeat(1000) }, { metadata: { batch: 0 } });
        await commit(trial.provider, { b: undefined });
        const provider = await trial.observer({ stateExpirySecs: -1 });
        const { sizeBytes, ...first } = await provider.describe(ID, 1);
        const expiry = { stateExpirySecs: 60, strictExpire: true, expireAfter: 'write' };
        assert.deepEqual(first, { version: 1, commitId, metadata: { batch: 0 }, numKeys: 2, expiry });
        const latest = await provider.describe(ID);
        assert.deepEqual([latest.version, latest.numKeys], [2, 1]);
        assert.ok(latest.sizeBytes > 0 && latest.sizeBytes <= sizeBytes - 1000, 'sizeBytes should follow the entries.');
      },
    },
  ],
};
