import { collect, FakeBackend, numbered } from './fake-backend';

const ID = {};

/** A fake that keeps the heads of writes and, when told to, loses their entries. */
class LossyFakeBackend extends FakeBackend {
  epoch = 0;
  losing = false;

  constructor() {
    super({ lossy: true });
  }

  async get(table, keys) {
    return { ...(await super.get(table, keys)), epoch: String(this.epoch) };
  }

  async scan(table, scan) {
    return { ...(await super.scan(table, scan)), epoch: String(this.epoch) };
  }

  write(store, write) {
    return super.write(store, this.losing ? { ...write, rows: { ...write.rows, entries: [] } } : write);
  }
}

const put = (provider, entries) => provider.transact(ID, (store) => store.putMany(entries));
const get = async (provider, key, version) => (await provider.getReadStore(ID, version)).get(key);

test('lost entries are reported in the next epoch, even if they only swap values, and older versions still read', async () => {
  const backend = new LossyFakeBackend();
  const provider = backend.provider();
  await put(provider, Object.entries({ a: 1, b: 2 }));
  backend.losing = true;
  await put(provider, Object.entries({ a: 2, b: 1 }));
  backend.epoch++;

  await expect(get(provider, 'a')).rejects.toMatchObject({ code: 'CORRUPT' });
  await expect(collect(provider.changes(ID, 2))).rejects.toMatchObject({ code: 'CORRUPT' });
  expect(await provider.verify(ID)).toEqual([expect.stringContaining('Version 2 does not match its checksum')]);
  expect(await get(provider, 'a', 1)).toBe(1);
});

test('a new epoch costs a provider one scan, and nobody any after the next commit', async () => {
  const backend = new LossyFakeBackend();
  const provider = backend.provider({ cacheBytes: 0 });
  await provider.restore(
    ID,
    5,
    numbered(500, 'v').map(([key, value]) => ({ key, value })),
  );
  const rowsRead = async (reader) => (await backend.measure(() => get(reader, 7))).rowsRead;
  expect(await rowsRead(provider)).toBe(1);
  backend.epoch++;
  expect(await rowsRead(provider)).toBe(502);
  expect(await rowsRead(provider)).toBe(2);
  await put(provider, [[7, 'w']]);
  expect(await rowsRead(backend.provider())).toBe(1);
});

test('maintenance and every hundredth commit tell the backend just which history is needed', async () => {
  const backend = new FakeBackend();
  const calls = [];
  backend.reclaim = async (store, { generation, history }, background) => {
    const stored = backend.tables.scan({ store, generation, table: 'history' }, { gte: '', lt: '\xff', limit: 99 });
    calls.push({ background, unneeded: stored.filter(([key]) => !history.has(key)).length });
  };
  const provider = backend.provider({ minBatchesToRetain: 3 });
  for (let version = 1; version <= 101; version++) await put(provider, [['k', version]]);
  await provider.doMaintenance();
  expect(calls.map(({ background }) => background)).toEqual([true, false]);
  expect(calls[1].unneeded).toBe(0);
});
