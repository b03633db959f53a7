import { limitWrites } from '../faults/limit-writes';
import { describeWithOwnRedis, startOwnRedis } from '../servers/redis';
import { waitUntil } from '../servers/wait';
import { commit, contents, entriesOf, entriesWrite, failure, ID, useServer } from './fixture';

const KB = 1024;
const SMALL = entriesOf(20, 'small');
/** About 5 MB. */
const LARGE = entriesOf(5000, 'x'.repeat(KB));

describeWithOwnRedis("Redis's memory", () => {
  // The log of slow commands and the histograms would grow by themselves.
  const redis = useServer(() => startOwnRedis('slowlog-max-len 0', 'latency-tracking no'));
  const call = (command, ...args) => redis.server.node.call(command, ...args);
  const info = async (field) => Number(await redis.server.node.info(field));
  const used = async () => (await info('used_memory')) - (await info('mem_clients_normal'));
  const tables = async () => (await call('keys', '*')).map((key) => key.split(':').at(-1)).sort();

  let empty;
  beforeEach(async () => {
    await call('config', 'set', 'maxmemory', 0);
    await call('flushall', 'sync');
    empty = await used();
  });
  const comesBack = () => waitUntil('the memory is back', async () => (await used()) < empty + 300 * KB);
  const expectTaken = async () => expect(await used()).toBeGreaterThan(empty + 2000 * KB);

  test('running out of it in a commit of one write leaves no trace', async () => {
    const provider = await redis.open();
    await commit(provider, SMALL);
    await call('config', 'set', 'maxmemory', 1);
    // The removal comes first in the script, and on its own would let the rest past the limit.
    const committing = provider.transact(ID, (store) => Promise.all([store.remove('key 0'), store.put('new', 1)]));
    await expect(committing).rejects.toMatchObject(failure('UNAVAILABLE', /OOM.*Raise its maxmemory/));
    expect(await contents(provider)).toEqual(SMALL);
  });

  test('running out of it half way through a commit undoes that commit', async () => {
    const provider = await redis.open();
    limitWrites(provider, 200);
    await commit(provider, SMALL);
    await call('config', 'set', 'maxmemory', (await info('used_memory')) + 3000 * KB);
    await call('config', 'resetstat');
    await expect(commit(provider, LARGE)).rejects.toMatchObject(failure('UNAVAILABLE', /OOM/));
    expect(await redis.server.node.info('cmdstat_zrem')).toBeDefined();
    expect(await contents(provider)).toEqual(SMALL);
    await comesBack();

    await call('config', 'set', 'maxmemory', 0);
    await commit(provider, LARGE);
    expect(await contents(await redis.open(), 2)).toEqual(LARGE);
  });

  test('a full server can still be read, taken over, pruned and dropped', async () => {
    const first = await redis.open();
    for (const entries of [LARGE, SMALL]) await commit(first, entries);
    await call('config', 'set', 'maxmemory', 1);
    const second = await redis.open({ minBatchesToRetain: 1 });
    await (await second.getStore(ID)).abort();
    await second.doMaintenance();
    expect(await second.versions(ID)).toEqual({ earliest: 2, latest: 2 });
    expect(await contents(second)).toEqual({ ...LARGE, ...SMALL });
    await second.drop(ID);
    await comesBack();
  });

  test('comes back after drop, which leaves only the head that fences old owners', async () => {
    const provider = await redis.open({ stateExpirySecs: 60 });
    await commit(provider, LARGE);
    await expectTaken();
    expect(await tables()).toEqual(['entries', 'expiry', 'head', 'history', 'order', 'stores']);
    expect(await redis.server.node.info('db0')).toContain('expires=0');
    await provider.drop(ID);
    expect(await tables()).toEqual(['head', 'stores']);
    await comesBack();
  });

  test.each([true, false])('comes back after expiry and pruning, with strictExpire %s', async (strictExpire) => {
    let now = 0;
    const provider = await redis.open({ stateExpirySecs: 60, strictExpire, minBatchesToRetain: 2, clock: () => now });
    await commit(provider, LARGE);
    await expectTaken();
    now = 120_000;
    for (let batch = 0; batch < 9; batch++) await commit(provider, {});
    expect(await tables()).toEqual(['head', 'history', 'stores']);
    await comesBack();
  });

  test.each([
    ['first commit', {}],
    ['later commit', SMALL],
  ])('comes back after a writer has died in its %s', async (_, before) => {
    const { proxy, provider } = await redis.openThroughProxy(redis.server.node);
    limitWrites(provider, 500);
    if (before === SMALL) await commit(provider, SMALL);
    const dying = proxy.inject('outage', entriesWrite(8));
    const committing = commit(provider, LARGE).catch((error) => error);
    await dying;
    await expectTaken();

    const heir = await redis.open();
    await (await heir.getStore(ID)).abort();
    await comesBack();
    proxy.reopen();
    expect(await committing).toMatchObject({ code: 'FENCED' });
    expect(await contents(heir)).toEqual(before);
  });
});
