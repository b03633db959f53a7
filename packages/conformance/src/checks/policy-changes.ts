import assert from 'node:assert/strict';
import type { Config } from '@statekeep/core';
import { assertHolds, assertLatest } from '../harness/assertions';
import type { Check } from '../harness/check';
import { begin, commit, ID, numbered } from '../harness/steps';
import { assertExpires, surelyDue, sweep } from '../harness/sweeping';

/** What happens when providers disagree on the expiry. It is ten seconds unless a check says otherwise. */
export function policyChanges(strict: boolean): Check[] {
  const change = (name: string, from: Config, to: Config, at: number, length: number): Check => ({
    name: `${name}, an entry's deadline counts from the change`,
    config: from,
    async run(trial) {
      await commit(trial.provider, { a: 1 });
      trial.at(at);
      const policy = { stateExpirySecs: length / 1000, strictExpire: strict, ...to };
      await commit(await trial.reopen(policy));
      // Meeting the new policy again is no change.
      trial.at(at + length - 1);
      await trial.reopen(policy);
      await assertExpires(trial, { strict, key: 'a', touched: at, length });
    },
  });

  const checks: Check[] = [
    change('when expiry is turned on', { stateExpirySecs: -1 }, {}, 1e9, 10_000),
    change('when the expiry gets shorter', {}, {}, 8000, 1000),
    change('when the expiry gets longer', {}, {}, 8000, 100_000),
    change('when the mode changes', { strictExpire: !strict }, {}, 8000, 10_000),
    {
      name: 'when expiry is turned off, entries stay',
      async run(trial) {
        await commit(trial.provider, { a: 1 });
        const provider = await trial.reopen({ stateExpirySecs: -1 });
        await commit(provider);
        trial.at(1e9);
        await commit(provider);
        await assertLatest(provider, 3, { a: 1 });
      },
    },
    {
      name: 'when expiry is turned on, a backlog is swept at the usual rate, around the entries touched since',
      config: { stateExpirySecs: -1 },
      async run(trial) {
        await commit(trial.provider, numbered(0, 2200, 'old'));
        const provider = await trial.reopen({ stateExpirySecs: 10 });
        await commit(provider);
        trial.at(9000);
        const kept = numbered(1000, 1200, 'old');
        await provider.transact(ID, (store) => store.getMany(Object.keys(kept)));
        trial.at(surelyDue(strict, 0, 10_000));
        const count = Object.keys(await sweep(await begin(provider))).length;
        assert.ok(count >= 1000, `Of 2000 due entries, a commit swept ${count}.`);
        await commit(provider);
        await assertLatest(provider, 5, kept);
      },
    },
    {
      name: 'a change that is aborted changes nothing',
      async run(trial) {
        await commit(trial.provider, { a: 1 });
        trial.at(8000);
        await (await begin(await trial.reopen({ stateExpirySecs: 1 }))).abort();
        await trial.reopen();
        await assertExpires(trial, { strict, key: 'a', touched: 0, length: 10_000 });
      },
    },
    {
      name: 'a read store follows the policy of its version, whatever its own config',
      async run(trial) {
        await commit(trial.provider, { a: 1 });
        await commit(await trial.reopen({ stateExpirySecs: 100 }));
        const hasty = await trial.open({ stateExpirySecs: 1, strictExpire: true });
        trial.at(9999);
        await assertHolds(await hasty.getReadStore(ID, 1), { a: 1 });
        trial.at(10_000);
        await assertHolds(await hasty.getReadStore(ID, 2), { a: 1 });
        const patient = await trial.open({ stateExpirySecs: -1, strictExpire: false });
        if (strict) await assertHolds(await patient.getReadStore(ID, 1), { a: undefined });
      },
    },
  ];
  return checks.map((check) => ({ ...check, needs: 'durable' }));
}
