import { collect, FakeBackend, numbered } from './fake-backend';

// Costs are counted in calls and rows, never in time.

const ID = {};
const SIZES = [3000, 30_000];

async function filled(size, config = {}) {
  const backend = new FakeBackend();
  const provider = backend.provider({ cacheBytes: 0, ...config });
  await provider.transact(ID, (store) => store.putMany(numbered(size, 'v')), { now: 0 });
  return { backend, provider };
}

async function expectSameWorkAtBothSizes(config, run) {
  const works = [];
  for (const size of SIZES) {
    const { backend, provider } = await filled(size, config);
    works.push(await backend.measure(() => run(provider)));
  }
  expect(works[1]).toEqual(works[0]);
  return works[0];
}

test('a one-key commit costs the same whatever the store holds', async () => {
  const work = await expectSameWorkAtBothSizes({}, (provider) => provider.transact(ID, (store) => store.put(7, 'w')));
  expect(work).toMatchObject({ calls: 3, rowsRead: 1 });
});

test('a range costs what it returns', async () => {
  const work = await expectSameWorkAtBothSizes({}, async (provider) => {
    expect(await collect((await provider.getReadStore(ID)).iterator({ gte: 500, limit: 100 }))).toHaveLength(100);
  });
  expect(work.rowsRead).toBe(100);
});

test.each([true, false])(
  'a sweep costs the same whatever the store holds, with strictExpire %s',
  async (strictExpire) => {
    await expectSameWorkAtBothSizes({ stateExpirySecs: 10, strictExpire }, async (provider) => {
      const onExpire = jest.fn();
      await provider.transact(ID, (store) => store.commit({ onExpire }), { now: 20_000 });
      expect(onExpire).toHaveBeenCalledTimes(1000);
    });
  },
);

test('a sweep passes over no entry that was refreshed', async () => {
  const { backend, provider } = await filled(20_000, { stateExpirySecs: 10, strictExpire: true });
  await provider.transact(ID, (store) => store.getMany(numbered(19_999).map(([key]) => key)), { now: 5000 });
  const work = await backend.measure(() => provider.transact(ID, () => {}, { now: 10_000 }));
  expect((await provider.describe(ID)).numKeys).toBe(19_999);
  expect(work.rowsRead).toBeLessThan(5);
});

test('entries from before expiry was turned on are swept in bounded steps', async () => {
  const { backend } = await filled(5000);
  const provider = backend.provider({ stateExpirySecs: 10, strictExpire: true });
  const sizes = [];
  for (const now of [100_000, 109_999, 110_000, 110_000, 110_000, 110_000, 110_000]) {
    expect((await backend.measure(() => provider.transact(ID, () => {}, { now }))).rowsRead).toBeLessThan(4100);
    sizes.push((await provider.describe(ID)).numKeys);
  }
  expect(sizes).toEqual([5000, 5000, 4000, 3000, 2000, 1000, 0]);
});

test('lazy expiry writes no index for a touch in the same half of the expiry, and strict expiry does', async () => {
  const indexRows = async (strictExpire) => {
    const { backend, provider } = await filled(10, { stateExpirySecs: 10, strictExpire });
    return (await backend.measure(() => provider.transact(ID, (store) => store.get(1), { now: 4000 })))
      .indexRowsWritten;
  };
  expect([await indexRows(false), await indexRows(true)]).toEqual([0, 2]);
});

test('gets made in one tick share a request, and the commit reads nothing again', async () => {
  const { backend, provider } = await filled(1000);
  const store = await provider.getStore(ID);
  const work = await backend.measure(async () => {
    await Promise.all(numbered(1000).map(async ([key]) => store.put(key, `${await store.get(key)}!`)));
    await store.commit();
  });
  expect(work).toMatchObject({ calls: 2, rowsRead: 1000 });
});

test("the owner's cache spares reads, and stays within cacheBytes", async () => {
  const { backend, provider } = await filled(10_000, { cacheBytes: 100_000 });
  const keys = numbered(100).map(([key]) => key);
  const read = () => backend.measure(() => provider.transact(ID, (store) => store.getMany(keys)));
  expect([(await read()).rowsRead, (await read()).rowsRead]).toEqual([100, 0]);
  expect((await (await provider.getStore(ID)).metrics()).memoryUsedBytes).toBeLessThanOrEqual(100_000);
});
