import assert from 'node:assert/strict';
import type { Entry } from '@statekeep/core';
import { assertLatest, assertRejects, assertVersion } from '../harness/assertions';
import type { Topic } from '../harness/check';
import { commit, entriesOf, ID, numbered, OTHER_ID, streamOf } from '../harness/steps';

export const restore: Topic = {
  name: 'restore',
  checks: [
    {
      name: 'it makes its entries the version given, with its metadata and commit id, and commits go on from there',
      async run(trial) {
        await trial.provider.restore(ID, 7, entriesOf({ b: 1, a: 2 }), { metadata: { batch: 6 }, commitId: 'given' });
        const provider = await trial.reopen();
        const { version, commitId, metadata } = await provider.getReadStore(ID);
        assert.deepEqual({ version, commitId, metadata }, { version: 7, commitId: 'given', metadata: { batch: 6 } });
        assert.deepEqual(await provider.versions(ID), { earliest: 7, latest: 7 });
        await assertRejects(provider.getReadStore(ID, 6), 'VERSION_NOT_FOUND', 'Reading below a restored version');
        await commit(provider, { a: undefined, c: 8 });
        await assertVersion(provider, 7, { a: 2, b: 1, c: undefined });
        await commit(provider, { d: 8 }, { base: 7 });
        await assertLatest(provider, 8, { a: 2, b: 1, d: 8 });
      },
    },
    {
      name: 'no entries make an empty version',
      async run({ provider }) {
        await provider.restore(ID, 3, entriesOf({}));
        await assertLatest(provider, 3, {});
        assert.deepEqual(await provider.listStores(), [ID]);
      },
    },
    {
      name: 'a store that has a version, even an empty one, is INVALID_ARGUMENT until it is dropped',
      async run({ provider }) {
        await commit(provider);
        await assertRejects(provider.restore(ID, 5, entriesOf({ a: 1 })), 'INVALID_ARGUMENT');
        await assertLatest(provider, 1, { a: undefined });
        await provider.drop(ID);
        await provider.restore(ID, 5, entriesOf({ a: 1 }));
        await assertLatest(provider, 5, { a: 1 });
      },
    },
    {
      name: 'it takes more than maxUncommittedBytes, from another store of the same provider',
      config: { maxUncommittedBytes: 4096 },
      async run({ provider, tuning }) {
        const state = numbered(0, Math.ceil(tuning.largeCommitEntries / 4), 'restored');
        await provider.restore(OTHER_ID, 1, entriesOf(state));
        await provider.restore(ID, 2, (await provider.getReadStore(OTHER_ID)).entries());
        await assertLatest(provider, 2, state);
      },
    },
    {
      name: 'nobody sees a restore under way, and one that fails leaves nothing to the next',
      async run(trial) {
        const observer = await trial.observer();
        const failure = new Error('The source failed.');
        async function* failing(): AsyncGenerator<Entry<string, unknown>> {
          // Several megabytes, so that a provider which buffers has written some.
          yield* entriesOf(numbered(0, 100, 'x'.repeat(50_000)));
          await assertLatest(observer, 0, numbered(0, 1, undefined));
          assert.deepEqual(await observer.listStores(), []);
          throw failure;
        }
        await assert.rejects(trial.provider.restore(ID, 1, failing()), (error: Error) => {
          if (error !== failure && error.cause !== failure) throw error;
          return true;
        });
        await assertLatest(observer, 0, {});
        const provider = await trial.reopen();
        await provider.restore(ID, 1, entriesOf({ a: 1 }));
        await assertLatest(provider, 1, { a: 1, ...numbered(0, 1, undefined) });
      },
    },
    {
      name: 'a bad entry or a repeated key is INVALID_ARGUMENT, and restores nothing',
      async run({ provider }) {
        for (const bad of [
          { key: NaN, value: 1 },
          { key: 2, value: undefined },
          { key: 1, value: 2 },
        ]) {
          await assertRejects(provider.restore(ID, 1, streamOf([{ key: 1, value: 1 }, bad])), 'INVALID_ARGUMENT');
          await assertLatest(provider, 0, {});
        }
        await commit(provider, { a: 1 });
        await assertLatest(provider, 1, { a: 1 });
      },
    },
    {
      name: "a restore that is fenced half way changes nothing of the new owner's",
      needs: 'durable',
      async run(trial) {
        const successor = await trial.open();
        async function* overtaken(): AsyncGenerator<Entry<string, unknown>> {
          yield* entriesOf({ a: 'stale' });
          await commit(successor, { a: 1 });
          yield* entriesOf({ b: 'stale' });
        }
        await assertRejects(trial.provider.restore(ID, 1, overtaken()), 'FENCED');
        await commit(successor, { c: 2 });
        await assertLatest(await trial.reopen(), 2, { a: 1, b: undefined, c: 2 });
      },
    },
  ],
};
