import { setTimeout } from 'node:timers/promises';
import { FakeBackend } from './fake-backend';

const [A, B] = [{ storeName: 'a' }, { storeName: 'b' }];
const LATER = { now: 60_000 };

/** A store whose one entry the next commit sweeps. */
async function due(config = {}) {
  const backend = new FakeBackend();
  const provider = backend.provider({ stateExpirySecs: 1, ...config });
  await provider.transact(A, (store) => store.put('k', 1), { now: 0 });
  return { provider, latest: async (id) => (await backend.provider().versions(id)).latest };
}

const outcomeOf = (call) => call.then(() => 'ok').catch((error) => error.code ?? error);

const CALLS = {
  getStore: (provider, id) => provider.getStore(id),
  getReadStore: (provider, id) => provider.getReadStore(id),
  transact: (provider, id) => provider.transact(id, () => {}),
  restore: (provider, id) => provider.restore(id, 1, []),
  drop: (provider, id) => provider.drop(id),
  doMaintenance: (provider) => provider.doMaintenance(),
  listStores: (provider) => provider.listStores(),
  verify: (provider, id) => provider.verify(id),
  release: (provider, id) => provider.release(id),
  close: (provider) => provider.close(),
  getStoreAfterRelease: (provider, id) => (void provider.release(id), provider.getStore(id)),
  dropAfterRelease: (provider, id) => (void provider.release(id), provider.drop(id)),
  releaseAfterClose: (provider, id) => (void provider.close(), provider.release(id)),
};

const PLACES = {
  transact: (provider, inside) => provider.transact(A, () => inside(A)),
  onExpire: async (provider, inside) => (await provider.getStore(A, 1, LATER)).commit({ onExpire: () => inside(A) }),
  onExpireInTransact: (provider, inside) =>
    provider.transact(A, (store) => store.commit({ onExpire: () => inside(A) }), LATER),
  restore: (provider, inside) =>
    provider.restore(
      B,
      1,
      (async function* () {
        await inside(B);
        yield { key: 1, value: 1 };
      })(),
    ),
};

const BUSY = 'STORE_BUSY';
const EVERYWHERE = { getStore: BUSY, transact: BUSY, restore: BUSY, drop: BUSY };
const IN_COMMIT = {
  release: BUSY,
  close: BUSY,
  getStoreAfterRelease: BUSY,
  dropAfterRelease: BUSY,
  releaseAfterClose: BUSY,
};

describe.each(Object.keys(PLACES))('awaited inside %s', (place) => {
  const inCommit = place.startsWith('onExpire');

  test.each(Object.keys(CALLS))('%s works or is refused', async (name) => {
    const { provider } = await due();
    let tell;
    const inner = new Promise((resolve) => (tell = resolve));
    const outer = PLACES[place](provider, async (id) => tell(await outcomeOf(CALLS[name](provider, id))));
    expect([await inner, await outcomeOf(outer)]).toEqual([
      { ...EVERYWHERE, ...(inCommit && IN_COMMIT) }[name] ?? 'ok',
      !inCommit && name in IN_COMMIT ? 'STORE_CLOSED' : 'ok',
    ]);
    await provider.close();
  });
});

test('abort inside onExpire resolves, and the commit goes on', async () => {
  const { provider } = await due();
  const store = await provider.getStore(A, 1, LATER);
  expect(await store.commit({ onExpire: () => store.abort() })).toBe(2);
});

test.each([
  ['after other work', async (call) => (await setTimeout(10), call())],
  ['some time after it was started', async (call) => ((started) => setTimeout(10).then(() => started))(call())],
  ['in Promise.all', (call) => Promise.all([call(), 1])],
  ['in Promise.allSettled', async (call) => Promise.reject((await Promise.allSettled([call()]))[0].reason)],
  ['through then and finally', (call) => call().then(String).finally(String)],
  ['through a transact on another store', (call, provider) => provider.transact(B, call)],
  [
    'through a restore of another store',
    (call, provider) =>
      provider.restore(
        B,
        1,
        (async function* () {
          yield await call();
        })(),
      ),
  ],
])('a nested transact that is awaited %s is refused, and never runs', async (_, awaiting) => {
  const { provider, latest } = await due();
  const work = jest.fn();
  const outer = provider.transact(A, () => awaiting(() => provider.transact(A, work), provider));
  const queued = provider.transact(A, (store) => store.version);
  await expect(outer).rejects.toMatchObject({ code: BUSY, message: expect.stringContaining('do not await it') });
  expect(await queued).toBe(1);
  await provider.transact(A, () => {});
  expect([work.mock.calls, await latest(A)]).toEqual([[], 3]);
});

test('of two transactions that each await one on the store of the other, one is refused', async () => {
  const { provider } = await due();
  const cross = (own, other) => outcomeOf(provider.transact(own, () => provider.transact(other, () => {})));
  expect((await Promise.all([cross(A, B), cross(B, A)])).sort()).toEqual([BUSY, 'ok']);
});

test.each(['transact', 'doMaintenance', 'release', 'close'])(
  '%s that is only started inside a slow callback takes effect after the commit',
  async (name) => {
    const { provider, latest } = await due();
    let started;
    await PLACES.onExpireInTransact(provider, async (id) => {
      started = outcomeOf(CALLS[name](provider, id));
      await setTimeout(30);
    });
    expect([await started, await latest(A)]).toEqual(['ok', name === 'transact' ? 3 : 2]);
  },
);

test('a callback that holds calls up for longer than timeoutMs gets one warning, and they still run', async () => {
  const { provider, latest } = await due({ timeoutMs: 20 });
  let emitWarning;
  const warned = new Promise(
    (resolve) => (emitWarning = jest.spyOn(process, 'emitWarning').mockImplementation(resolve)),
  );
  await Promise.all([provider.transact(A, () => warned), CALLS.transact(provider, A), CALLS.transact(provider, A)]);
  expect(emitWarning.mock.calls).toEqual([[expect.stringMatching(/'a'.*earlier transact/), 'StatekeepWarning']]);
  expect(await latest(A)).toBe(4);
  emitWarning.mockRestore();
});

test("looking for a deadlock leaves Error's settings as they were", async () => {
  const { provider } = await due();
  const before = [Error.stackTraceLimit, Error.prepareStackTrace];
  expect(await outcomeOf(provider.transact(A, () => CALLS.transact(provider, A)))).toBe(BUSY);
  expect([Error.stackTraceLimit, Error.prepareStackTrace]).toEqual(before);
});
