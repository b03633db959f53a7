import { setTimeout as sleep } from 'node:timers/promises';
import { FakeClient } from './fake/fake-client';
import { census, commit, contentOf, ID, kindOf, numbered, outcomeOf, stall, writes } from './stores';

const KEPT = numbered(4, 1, 'kept');

/** A store whose six tombstones no retained version needs. */
async function storeWithTombstones() {
  const client = new FakeClient();
  const provider = await client.provider({ minBatchesToRetain: 1, cacheBytes: 0 });
  await commit(provider, { ...KEPT, ...numbered(6, 1) });
  const olderCopies = new Map(client.set.records);
  await commit(provider, numbered(6, undefined));
  await commit(provider, {});
  return { client, provider, olderCopies };
}

describe('on a fake client', () => {
  test('tombstones stay while a retained version needs them, and go after that', async () => {
    const client = new FakeClient();
    await using provider = await client.provider({ minBatchesToRetain: 2 });
    await commit(provider, { ...numbered(6, 1, 'early'), ...numbered(3, 1, 'late'), kept: 1 });
    await commit(provider, numbered(6, undefined, 'early'));
    await provider.doMaintenance();
    expect(census(client).tombstone).toBe(6);

    await commit(provider, {});
    await commit(provider, numbered(3, undefined, 'late'));
    await provider.doMaintenance();
    expect(census(client)).toMatchObject({ entry: 1, tombstone: 3 });
    expect(await contentOf(provider, 3)).toEqual({ ...numbered(3, 1, 'late'), kept: 1 });
    expect(await contentOf(provider)).toEqual({ kept: 1 });
  });

  test('a few tombstones are not worth rewriting the store for', async () => {
    const client = new FakeClient();
    await using provider = await client.provider({ minBatchesToRetain: 1 });
    for (const changes of [numbered(10, 1), { k0: undefined }, {}]) await commit(provider, changes);
    await provider.doMaintenance();
    expect(census(client)).toMatchObject({ entry: 9, tombstone: 1 });
  });

  test('a value that a restart brings back from under a deleted tombstone stays removed', async () => {
    const { client, provider, olderCopies } = await storeWithTombstones();
    await provider.doMaintenance();
    client.set.forgetDeletedFor(olderCopies);
    client.set.restart();
    expect(census(client).entry).toBe(10);
    expect(await contentOf(provider)).toEqual(KEPT);
    expect(await provider.transact(ID, (store) => store.get('k0'))).toBeUndefined();
    await provider.doMaintenance();
    expect(census(client)).toMatchObject({ entry: 4, tombstone: 0 });
    await provider.close();
  });

  test('a read that a compaction overtakes misses nothing', async () => {
    const { client, provider } = await storeWithTombstones();
    const slow = client.another();
    await using reader = await slow.provider();
    await using store = await reader.getReadStore(ID);
    const stalled = stall(slow, ({ records }) => records?.[0].bins.includes('floor'));
    const value = store.get('kept0');
    const resume = await stalled;
    await provider.doMaintenance();
    resume();
    expect(await value).toBe(1);
    await provider.close();
  });

  test('maintenance that stalls at any call harms nothing that a new owner has written since', async () => {
    let position = 0;
    for (; ; position++) {
      const { client, provider, olderCopies } = await storeWithTombstones();
      let seen = 0;
      const stalled = stall(client, () => seen++ === position);
      const outcome = outcomeOf(provider.doMaintenance());
      const resume = await Promise.race([stalled, outcome]);
      if (resume === 'done') break;

      await using successor = await client.another().provider({ minBatchesToRetain: 1 });
      await commit(successor, { k0: 2, kept0: undefined, kept1: 2 });
      if (position % 2 === 0) await successor.doMaintenance();
      resume();
      expect(await outcome).toBe('done');
      const expected = { ...KEPT, k0: 2, kept0: undefined, kept1: 2 };
      expect(await contentOf(successor)).toEqual(expected);
      client.set.forgetDeletedFor(olderCopies);
      client.set.restart();
      expect(await contentOf(successor)).toEqual(expected);
      await provider.close();
    }
    expect(position).toBeGreaterThan(20);
  });

  test('a floor that is set after a kill has undone the lifting is reported', async () => {
    const { client, provider } = await storeWithTombstones();
    client.set.flush();
    const stalled = stall(client, (call) => writes(call, 'floor'));
    const outcome = outcomeOf(provider.doMaintenance());
    const resume = await stalled;
    client.set.restart((bins) => kindOf(bins) === 'entry');
    await using successor = await client.another().provider();
    await commit(successor, { added: 1 });
    resume();
    await outcome;
    expect(await outcomeOf(contentOf(successor))).toBe('CORRUPT');
    await provider.close();
  });

  test('maintenance stops when the cluster changes under it', async () => {
    const { client, provider } = await storeWithTombstones();
    const stalled = stall(client, (call) => writes(call, 'nextFloor'));
    const maintenance = provider.doMaintenance();
    const resume = await stalled;
    client.set.restart();
    resume();
    await expect(maintenance).rejects.toThrow('cluster changed during maintenance');
    expect(await contentOf(provider)).toEqual(KEPT);
    await provider.close();
  });

  test('every hundredth commit reclaims by itself', async () => {
    const client = new FakeClient();
    await using provider = await client.provider({ minBatchesToRetain: 1 });
    await provider.restore(ID, 97, [{ key: 'gone', value: 1 }]);
    for (const changes of [{ gone: undefined }, {}]) await commit(provider, changes);
    expect(census(client).tombstone).toBe(1);
    await commit(provider, { kept: 1 });
    while (census(client).tombstone > 0) await sleep(5);
    expect(await contentOf(provider)).toEqual({ kept: 1 });
  });

  test('dropping a store leaves only its head, and the stores and states beside it whole', async () => {
    const client = new FakeClient();
    await using provider = await client.provider();
    await using neighbour = await client.provider({ stateId: 'another' });
    await commit(neighbour, { a: 'neighbour' });
    await commit(provider, { a: 'sibling' }, { partitionId: 1 });
    const others = census(client);
    for (const changes of [numbered(50, 1), { k0: undefined }]) await commit(provider, changes);
    await provider.drop(ID);
    await provider.doMaintenance();
    expect(census(client)).toEqual({ ...others, head: 3 });
    expect(await contentOf(neighbour)).toEqual({ a: 'neighbour' });
    expect(await contentOf(provider, undefined, { partitionId: 1 })).toEqual({ a: 'sibling' });
  });
});
