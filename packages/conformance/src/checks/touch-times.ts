import assert from 'node:assert/strict';
import { assertHolds } from '../harness/assertions';
import type { Check } from '../harness/check';
import { collect, commit, entriesOf, ID, START } from '../harness/steps';
import { assertExpires } from '../harness/sweeping';

/** Touch times are part of a version, and go wherever it goes. The expiry is ten seconds. */
export function touchTimes(strict: boolean): Check[] {
  const a = { strict, key: 'a', length: 10_000 };
  return [
    {
      name: 'a refresh survives a reopen, and a reopen refreshes nothing',
      async run(trial) {
        await commit(trial.provider, { a: 1 });
        trial.at(6000);
        await trial.provider.transact(ID, (store) => store.get('a'));
        await trial.provider.doMaintenance();
        trial.at(15_000);
        await trial.reopen();
        await assertExpires(trial, { ...a, touched: 6000 });
      },
    },
    {
      name: 'a rewind undoes the refreshes and the sweeps of the versions that it replaces',
      async run(trial) {
        const { provider } = trial;
        await commit(provider, { a: 1 });
        trial.at(9000);
        await provider.transact(ID, (store) => store.get('a'));
        trial.at(60_000);
        await commit(provider);
        trial.at(9000);
        await commit(provider, {}, { base: 1 });
        await assertExpires(trial, { ...a, touched: 0 });
      },
    },
    {
      name: 'entries gives touch times and own expiries, and restore carries them to another state',
      async run(trial) {
        await commit(trial.provider, { a: 1 });
        trial.at(2000);
        await trial.provider.transact(ID, (store) => store.put('own', 1, { expirySecs: 100 }));
        const source = await trial.provider.getReadStore<string>(ID);
        const [common, own] = (await collect(source.entries())).sort((x, y) => x.key.localeCompare(y.key));
        assert.deepEqual([common?.expirySecs, own?.expirySecs], [undefined, 100]);
        const late = Number(common?.touchedAt) - START;
        assert.ok(late >= 0 && late <= (strict ? 0 : 5000), `touchedAt is off by ${late} ms.`);

        const target = await trial.elsewhere({ stateExpirySecs: 10, strictExpire: strict });
        target.at(9000);
        await target.provider.restore(ID, 2, source.entries());
        await assertExpires(target, { ...a, touched: late });
        await assertExpires(target, { strict, key: 'own', touched: Number(own?.touchedAt) - START, length: 100_000 });
      },
    },
    {
      name: 'a put may say when its entry was touched, and putMany takes the same options',
      async run(trial) {
        trial.at(5000);
        await trial.provider.transact(ID, async (store) => {
          await store.put('a', 1, { touchedAt: START });
          await store.putMany([['own', 1]], { touchedAt: START + 1000, expirySecs: 100 });
        });
        await assertExpires(trial, { ...a, touched: 0 });
        await assertExpires(trial, { strict, key: 'own', touched: 1000, length: 100_000 });
      },
    },
    {
      name: 'a restored entry with no touch time counts from the restore',
      async run(trial) {
        trial.at(50_000);
        await trial.provider.restore(ID, 1, entriesOf({ a: 1 }), { now: START + 7000 });
        await assertExpires(trial, { ...a, touched: 7000 });
      },
    },
    {
      name: 'an older version keeps its own touch times',
      async run(trial) {
        await commit(trial.provider, { a: 1 });
        const before = await collect((await trial.provider.getReadStore(ID)).entries());
        trial.at(9000);
        await trial.provider.transact(ID, (store) => store.get('a'));
        const old = await (await trial.reopen()).getReadStore(ID, 1);
        assert.deepEqual(await collect(old.entries()), before);
        trial.at(10_000);
        if (strict) await assertHolds(old, { a: undefined });
      },
    },
  ];
}
