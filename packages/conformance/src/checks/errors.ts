import assert from 'node:assert/strict';
import type { Codec, ErrorCode } from '@statekeep/core';
import { assertLatest, assertRejects } from '../harness/assertions';
import type { Topic } from '../harness/check';
import { begin, collect, commit, commitEach, entriesOf, ID, OTHER_ID } from '../harness/steps';

export const errors: Topic = {
  name: 'errors',
  checks: [
    {
      name: 'an error names the store',
      async run(trial) {
        const { provider } = trial;
        const assertNamed = async (call: Promise<unknown>, code: ErrorCode) => {
          const { message } = await assertRejects(call, code);
          assert.ok(message.includes(ID.storeName), `${code} does not name the store: ${message}`);
        };
        await commitEach(provider, [{}, {}]);
        await assertNamed(provider.getReadStore(ID, 3), 'VERSION_NOT_FOUND');
        await assertNamed(provider.getStore(ID, 1), 'STALE_VERSION');
        const store = await begin(provider);
        await assertNamed(provider.getStore(ID), 'STORE_BUSY');
        await assertNamed(store.put(NaN, 1), 'INVALID_ARGUMENT');
        await assertNamed(store.put('a', undefined), 'INVALID_ARGUMENT');
        await store.abort();
        await assertNamed(store.get('a'), 'STORE_CLOSED');
        if (!trial.durable) return;
        await begin(await trial.open());
        await assertNamed(provider.getStore(ID), 'FENCED');
      },
    },
    {
      name: 'what a codec throws is the cause',
      async run({ provider }) {
        const failure = new Error('The codec failed.');
        const fail = () => {
          throw failure;
        };
        const valueCodec: Codec<unknown> = { name: 'failing', encode: fail, decode: fail };
        const store = await provider.getStore(ID, 0, { valueCodec });
        assert.equal((await assertRejects(store.put('a', 1), 'INVALID_ARGUMENT')).cause, failure);
      },
    },
    {
      name: 'a bad id, version, time, limit or expiry is INVALID_ARGUMENT, and changes nothing',
      async run({ provider }) {
        await commit(provider, { a: 1 });
        const store = await begin(provider);
        const calls: Record<string, () => Promise<unknown>> = {
          'A negative partition': () => provider.getStore({ partitionId: -1 }),
          'A fraction for an operator': () => provider.getReadStore({ operatorId: 0.5 }),
          'A negative version': () => provider.getReadStore(ID, -1),
          'A fraction for a version': () => provider.getStore(OTHER_ID, 0.5),
          'NaN for now': () => provider.getStore(OTHER_ID, 0, { now: NaN }),
          'A restore as version 0': () => provider.restore(OTHER_ID, 0, entriesOf({ a: 1 })),
          'A negative limit': async () => collect(store.iterator({ limit: -1 })),
          'A number for a prefix': async () => collect(store.iterator({ prefix: 1 })),
          'An expiry of -2': () => store.put('a', 2, { expirySecs: -2 }),
          'NaN for an expiry': () => store.put('a', 2, { expirySecs: NaN }),
        };
        for (const [what, call] of Object.entries(calls)) await assertRejects(call(), 'INVALID_ARGUMENT', what);
        await store.commit();
        await assertLatest(provider, 2, { a: 1 });
        assert.deepEqual(await provider.listStores(), [ID]);
      },
    },
  ],
};
