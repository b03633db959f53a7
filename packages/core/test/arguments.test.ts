import { inspect } from 'node:util';
import { FakeBackend } from './fake-backend';

const ID = {};
const invalid = (text) => ({ code: 'INVALID_ARGUMENT', message: expect.stringContaining(text) });

test('metadata that would be dropped is refused', async () => {
  const provider = new FakeBackend().provider();
  await expect(provider.transact(ID, () => {}, { metadata: 1 })).rejects.toMatchObject(invalid("'metadata'"));
  await expect(provider.getStore(ID, 0, { metadata: 1 })).rejects.toMatchObject(invalid("'metadata'"));
});

test("a restored version cannot take version 0's commitId", async () => {
  const provider = new FakeBackend().provider();
  const { commitId } = await provider.getReadStore(ID);
  await expect(provider.restore(ID, 1, [], { commitId })).rejects.toMatchObject(invalid('version 0'));
});

test('an onExpire that rejects fails the commit, and the entry stays', async () => {
  const provider = new FakeBackend().provider({ stateExpirySecs: 1 });
  await provider.transact(ID, (store) => store.put('k', 1), { now: 0 });
  const onExpire = () => Promise.reject(new Error('archive is down'));
  await expect(provider.transact(ID, (store) => store.commit({ onExpire }), { now: 9000 })).rejects.toThrow(
    'archive is down',
  );
  expect(await provider.describe(ID)).toMatchObject({ version: 1, numKeys: 1 });
});

test('a key is never taken for another whose encoding it spells', async () => {
  await using provider = new FakeBackend().provider();
  const pairs = [
    ['é', 1],
    ['\xc3\xa9', 2],
    [Uint8Array.of(97), 3],
    ['a', 4],
  ];
  await using store = await provider.getStore({});
  await store.putMany(pairs);
  expect(await store.getMany(pairs.map(([key]) => key))).toEqual([1, 2, 3, 4]);
});

test("a backend's class may use any names of its own, and logging shows nothing of the backend", async () => {
  await using provider = Object.assign(Object.assign(new FakeBackend(), { password: 'hunter2' }).provider(), {
    context: 1,
    lanes: 1,
    use: 1,
    locks: 1,
  });
  await using store = await provider.getStore({});
  expect(inspect([provider, store], { depth: null })).toMatch(/^(?!.*hunter2).*StateStoreProvider.*StateStore {/s);
});
