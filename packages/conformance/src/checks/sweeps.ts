import assert from 'node:assert/strict';
import { assertChanges, assertEntries, assertLatest, assertNumKeys, assertVersion } from '../harness/assertions';
import type { Check } from '../harness/check';
import { begin, collect, commit, ID, numbered, START } from '../harness/steps';
import { surelyDue, sweep } from '../harness/sweeping';

/** What commits remove, and when. The expiry is ten seconds. */
export function sweeps(strict: boolean): Check[] {
  const due = surelyDue(strict, 0, 10_000);
  return [
    {
      name: 'only a commit sweeps, and until then numKeys counts the entry and older versions keep it',
      async run(trial) {
        await commit(trial.provider, { a: 1, b: 2 });
        trial.at(due);
        const aborted = await begin(trial.provider);
        await collect(aborted.iterator());
        await aborted.abort();
        await trial.provider.doMaintenance();
        const provider = await trial.reopen();
        const store = await provider.getStore(ID);
        await assertNumKeys(store, 2);
        assert.deepEqual(await sweep(store), { a: 1, b: 2 }, 'The entries were due, and not swept.');
        await assertNumKeys(store, 0);
        trial.at(0);
        await assertLatest(provider, 2, { a: undefined, b: undefined });
        await assertVersion(provider, 1, { a: 1, b: 2 });
      },
    },
    {
      name: 'a commit never sweeps what it has just written or refreshed, however late it is',
      async run(trial) {
        await commit(trial.provider, { idle: 1, read: 1, rewritten: 1, removed: 1 });
        trial.at(1);
        const store = await begin(trial.provider, { rewritten: 2, added: 2, removed: undefined });
        await store.get('read');
        trial.at(10 * due);
        assert.deepEqual(await sweep(store), { idle: 1 });
        await assertNumKeys(store, 3);
        assert.deepEqual(await sweep(await begin(trial.provider)), { read: 1, rewritten: 2, added: 2 });
      },
    },
    {
      name: 'a commit that spares an entry leaves it to the next, even if its touch time did not move',
      async run(trial) {
        await commit(trial.provider, { read: 1 });
        const store = await begin(trial.provider);
        await store.get('read');
        trial.at(due);
        assert.deepEqual(await sweep(store), {});
        assert.deepEqual(await sweep(await begin(trial.provider)), { read: 1 });
      },
    },
    {
      name: 'a commit sweeps at least 1,000 entries plus its own writes, and a replay sweeps the same',
      async run(trial) {
        const old = numbered(0, 2600, 'old');
        const writes = numbered(5000, 5300, 'new');
        await commit(trial.provider, old);
        trial.at(due);
        const first = await sweep(await begin(trial.provider, writes));
        const count = Object.keys(first).length;
        assert.ok(count >= 1300, `Of 2600 due entries, a commit with 300 writes swept ${count}.`);

        const provider = await trial.reopen();
        trial.at(10 * due);
        const replayed = await sweep(await begin(provider, writes, { base: 1, now: START + due }));
        assertEntries(Object.entries(replayed), first, 'The sweep of the replay');
        trial.at(due);
        const later = [await sweep(await begin(provider)), await sweep(await begin(provider))];
        assertEntries([first, ...later].flatMap(Object.entries<unknown>), old, 'The sweep of three commits');
        await assertLatest(provider, 4, writes);
      },
    },
    {
      name: 'changes shows a sweep as expired, and does not show a refresh',
      async run(trial) {
        const { provider } = trial;
        await commit(provider, { idle: 1, read: 1, removed: 1 });
        trial.at(9000);
        await provider.transact(ID, (store) => store.get('read'));
        trial.at(due);
        await commit(provider, { removed: undefined });
        assertChanges(await collect(provider.changes(ID, 2)), [
          { version: 3, key: 'idle', value: undefined, expired: true },
          { version: 3, key: 'removed', value: undefined },
        ]);
      },
    },
    {
      name: 'an onExpire that throws fails the commit, and the next commit sweeps the entry',
      async run(trial) {
        await commit(trial.provider, { a: 1 });
        trial.at(due);
        const store = await begin(trial.provider, { b: 2 });
        const onExpire = () => {
          throw new Error('onExpire failed.');
        };
        await assert.rejects(store.commit({ onExpire }), /onExpire failed/);
        const next = await begin(trial.provider);
        assert.equal(next.version, 1);
        assert.equal(await next.get('b'), undefined);
        assert.deepEqual(await sweep(next), { a: 1 });
      },
    },
    {
      name: 'nextSweepAt is no later than the next sweep, and commits at that time leave nothing to wait for',
      async run(trial) {
        const store = await begin(trial.provider, { a: 1 });
        await store.put('own', 1, { expirySecs: 100 });
        await store.put('never', 1, { expirySecs: -1 });
        await store.commit();
        const swept: string[] = [];
        let { nextSweepAt } = await store.metrics();
        assert.ok(nextSweepAt !== undefined && nextSweepAt <= START + due, 'nextSweepAt is after a deadline.');
        for (let round = 0; nextSweepAt !== undefined; round++) {
          assert.ok(round < 6, 'nextSweepAt keeps asking for commits that sweep nothing.');
          const early = await sweep(await begin(trial.provider, {}, { now: nextSweepAt - 1 }));
          assert.deepEqual(early, {}, 'A commit before nextSweepAt swept.');
          const timely = await begin(trial.provider, {}, { now: nextSweepAt });
          swept.push(...Object.keys(await sweep(timely)));
          ({ nextSweepAt } = await timely.metrics());
        }
        assert.deepEqual(swept, ['a', 'own']);
      },
    },
  ];
}
