import { describeStateStoreProvider } from '@statekeep/conformance';
import { createProvider } from '@statekeep/core';
import { runCheck } from '../src/harness/check';
import { readTuning } from '../src/harness/options';
import { commit, ID } from '../src/harness/steps';
import { FakeBackend, fakeConfig } from './fake-backend';

const OPTIONS = { newConfig: fakeConfig };
const TUNING = readTuning(OPTIONS, {});

describe("a user's config", () => {
  const expiry = { stateExpirySecs: 7, strictExpire: false, expireAfter: 'access' };
  const own = { stateExpirySecs: '1', strictExpire: 'true', expireAfter: 'write', clock: () => NaN };

  test.each([
    ['flat', own],
    ['for its query', { queryName: 'q', stateExpirySecs: { q: 1 } }],
    ['prefixed', { 'spark.sql.streaming.stateStore.strictExpire': true, 'spark.sql.streaming.minBatchesToRetain': 1 }],
    ['nested under the prefix', { spark: { sql: { streaming: { stateStore: own } } } }],
  ])('may set what the suite sets, %s', async (_, config) => {
    const run = jest.fn(async ({ provider }) => {
      await commit(provider, { a: 1 });
      await commit(provider);
      expect((await provider.describe(ID, 1)).expiry).toEqual(expiry);
    });
    const newConfig = async () => ({ ...fakeConfig(), ...config });
    await runCheck({ name: 'a check', config: { stateExpirySecs: 7 }, run }, newConfig, TUNING);
    expect(run).toHaveBeenCalled();
  });
});

describe('after a check', () => {
  test.each([
    ['passes', async () => {}],
    ['fails', () => Promise.reject(new Error('It failed.'))],
    ['closes its provider', (trial) => trial.provider.close()],
    ['gets its provider fenced', async (trial) => commit(await trial.open())],
  ])('that %s, every provider is closed and every store dropped', async (outcome, finish) => {
    const open = new Set();
    class Backend extends FakeBackend {
      counted = open.add(this);
      close = async () => open.delete(this);
    }
    const configs = [];
    const newConfig = () => configs[configs.push(fakeConfig({ Backend })) - 1];
    async function run(trial) {
      await commit(trial.provider, { a: 1 });
      await commit((await trial.elsewhere()).provider, { a: 1 });
      await trial.provider.getStore(ID);
      await finish(trial);
    }

    const result = await runCheck({ name: 'a check', run }, newConfig, TUNING).catch((error) => error.message);
    expect(result).toBe(outcome === 'fails' ? 'It failed.' : undefined);
    expect(open.size).toBe(0);
    expect(configs).toHaveLength(2);
    for (const config of configs) {
      await using provider = await createProvider(config);
      expect(await provider.listStores()).toEqual([]);
    }
  });
});

test.each([
  ['durable', /not durable/],
  ['ordered', /no key order/],
])('a check that needs a provider to be %s does not run on another, and says why', async (needs, reason) => {
  const run = jest.fn();
  const newConfig = () => fakeConfig({ traits: { [needs]: false } });
  expect(await runCheck({ name: 'a check', needs, run }, newConfig, TUNING)).toMatch(reason);
  expect(run).not.toHaveBeenCalled();
});

describe('the options', () => {
  test('the environment wins over an option, and an option over the default', () => {
    const env = { STATEKEEP_CONFORMANCE_SEED: '0', STATEKEEP_CONFORMANCE_HISTORIES: '' };
    expect(readTuning({ ...OPTIONS, seed: 5, histories: 9 }, env)).toEqual({ ...TUNING, seed: 0, histories: 9 });
  });

  test('a bad one is refused by name', () => {
    expect(() => readTuning(OPTIONS, { STATEKEEP_CONFORMANCE_HISTORIES: 'many' })).toThrow(
      /_HISTORIES must .* not many/,
    );
    expect(() => readTuning({ ...OPTIONS, histories: 0 }, {})).toThrow(/^histories must .* not 0/);
    expect(() => describeStateStoreProvider('a', {})).toThrow(/needs newConfig/);
  });
});
