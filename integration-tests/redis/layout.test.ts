import fc from 'fast-check';
import { describeWithOwnRedis, startOwnRedis } from '../servers/redis';
import { commit, contents, entriesOf, failure, ID, useServer } from './fixture';

describeWithOwnRedis('what is stored in Redis', () => {
  const redis = useServer(() => startOwnRedis());
  const call = (command, ...args) => redis.server.node.call(command, ...args);
  const keyOf = async (name) => (await call('keys', `*${redis.stateId}*:${name}`))[0];

  async function filled() {
    const provider = await redis.open({ stateExpirySecs: 60 });
    await commit(provider, entriesOf(3, 'old'));
    await commit(provider, entriesOf(3, 'new'));
    return provider;
  }

  test('has the documented keys, whatever the names hold', async () => {
    const provider = await redis.open({ stateId: 'a{b}:*', 'redis.prefix': 'my:app {}' });
    await commit(provider, { a: 1 }, { partitionId: 2, storeName: '}"]]' });
    const keys = (await call('keys', 'my:*')).map((key) => key.replace(/:[0-9a-f]{12}:/, ':GENERATION:'));
    const state = 'my:app%20%7B%7D:{a%7Bb%7D%3A%2A';
    const ends = ['GENERATION:entries', 'GENERATION:history', 'GENERATION:order', 'head'];
    expect(keys.sort()).toEqual([...ends.map((end) => `${state}:0-2-%7D%22%5D%5D}:${end}`), `${state}}:stores`]);
  });

  test('comes back byte for byte, at each length where its packing changes', async () => {
    const provider = await redis.open();
    const lengths = [32, 256, 65_536].flatMap((edge) => Array.from({ length: 16 }, (_, i) => edge - 14 + i));
    const [bytes] = fc.sample(fc.uint8Array({ minLength: 65_540, maxLength: 65_540 }), { seed: 1, numRuns: 1 });
    const entries = lengths.map((length) => [bytes.slice(0, length % 60_000), bytes.slice(0, length)]);
    await provider.transact(ID, (store) => store.putMany(entries));
    await using store = await (await redis.open()).getReadStore(ID);
    const hex = (value) => Buffer.from(value).toString('hex');
    const values = await store.getMany(entries.map(([key]) => key));
    expect(values.map(hex)).toEqual(entries.map(([, value]) => hex(value)));
  });

  test.each(['entries', 'order', 'expiry', 'history'])('an evicted %s key is CORRUPT, until drop', async (name) => {
    const provider = await filled();
    const key = await keyOf(name);
    await call('del', key);
    const corrupt = failure('CORRUPT', /has 0 rows in place of \d, so it was evicted/);
    await expect(commit(provider, { a: 1 })).rejects.toMatchObject(corrupt);
    if (name !== 'expiry') await expect(contents(await redis.open(), 1)).rejects.toMatchObject(corrupt);
    expect(await provider.verify(ID)).toEqual([expect.stringContaining(key)]);

    await provider.drop(ID);
    await commit(provider, { a: 1 });
    expect(await contents(provider)).toEqual({ a: 1 });
  });

  test('a key of another type stops a commit before it has changed anything', async () => {
    const provider = await filled();
    const entries = await call('hgetall', await keyOf('entries'));
    await call('set', await keyOf('expiry'), 'foreign');
    await expect(commit(provider, entriesOf(5, 'newer'))).rejects.toMatchObject(failure('CORRUPT', /redis\.prefix/));
    expect(await call('hgetall', await keyOf('entries'))).toEqual(entries);
  });

  test('a newer layout is UNSUPPORTED_FORMAT, and is left alone', async () => {
    const provider = await filled();
    const store = await provider.getStore(ID);
    await call('hset', await keyOf('head'), 'format', 2);
    const unsupported = failure('UNSUPPORTED_FORMAT', /layout 2.*Upgrade/);
    await expect(store.commit()).rejects.toMatchObject(unsupported);
    await expect(provider.getReadStore(ID)).rejects.toMatchObject(unsupported);
    await expect(provider.drop(ID)).rejects.toMatchObject(unsupported);
    expect(await call('hget', await keyOf('head'), 'format')).toBe('2');
  });

  test('a lost list of stores is mended by the next owner', async () => {
    await filled();
    await call('del', await keyOf('stores'));
    const heir = await redis.open();
    await (await heir.getStore(ID)).abort();
    expect(await heir.listStores()).toHaveLength(1);
  });
});
