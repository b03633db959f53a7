import fc from 'fast-check';
import { Status } from '../src/failures';
import { clientError, FakeClient } from './fake/fake-client';
import { census, commit, contentOf, ID, kindOf, numbered, outcomeOf, writesEntries } from './stores';

const LOSS = /^(CORRUPT|VERSION_NOT_FOUND)$/;

describe('on a fake client', () => {
  test('removed keys, pruned versions and dropped stores stay gone after a restart', async () => {
    const client = new FakeClient();
    await using provider = await client.provider({ minBatchesToRetain: 2 });
    const dropped = { partitionId: 1 };
    await commit(provider, { a: 1 }, dropped);
    await provider.drop(dropped);
    for (const changes of [{ ...numbered(9, 1), gone: 1 }, { gone: undefined }, { k0: 2 }, { k0: 1 }])
      await commit(provider, changes);
    await provider.doMaintenance();
    const tidy = census(client);

    client.set.restart();
    expect(census(client)).not.toEqual(tidy);
    expect(await contentOf(provider)).toEqual(numbered(9, 1));
    expect(await outcomeOf(contentOf(provider, 1))).toBe('VERSION_NOT_FOUND');
    expect(await provider.listStores()).toHaveLength(1);
    await provider.doMaintenance();
    expect(census(client)).toEqual(tidy);
  });

  test("the namespace's default-ttl eats nothing", async () => {
    const client = new FakeClient();
    await using provider = await client.provider({ minBatchesToRetain: 2 });
    for (const changes of [{ a: 1, b: 1 }, { b: undefined }, { c: 1 }, { a: 2 }]) await commit(provider, changes);
    await provider.doMaintenance();
    client.set.passDefaultTtl();
    expect([await contentOf(provider, 3), await contentOf(provider)]).toEqual([
      { a: 1, c: 1 },
      { a: 2, c: 1 },
    ]);
  });

  test('a head that survives a kill without one of its rows is reported, and the version before still reads', async () => {
    const client = new FakeClient();
    await using owner = await client.provider({ cacheBytes: 0 });
    await commit(owner, { a: 1, b: 2 });
    client.set.flush();
    await commit(owner, { a: 2, b: 1 });
    await using openReader = await owner.getReadStore(ID);
    client.set.restart((bins) => kindOf(bins) === 'entry');

    await using newcomer = await client.another().provider();
    const loss = { code: 'CORRUPT', message: expect.stringContaining('has lost writes') };
    await expect(openReader.get('a')).rejects.toMatchObject(loss);
    await expect(commit(owner, { a: 3 })).rejects.toMatchObject(loss);
    await expect(contentOf(newcomer)).rejects.toMatchObject(loss);
    expect(await newcomer.verify(ID)).toEqual([loss.message]);
    expect(await contentOf(newcomer, 1)).toEqual({ a: 1, b: 2 });

    await newcomer.drop(ID);
    await commit(newcomer, { fresh: 1 });
    expect(await contentOf(newcomer)).toEqual({ fresh: 1 });
  });

  test('rows that survive a kill without their head are reported, even once the sequence has caught up', async () => {
    const client = new FakeClient();
    await using provider = await client.provider();
    await commit(provider, { a: 1 });
    client.set.flush();
    await commit(provider, { a: 2 });
    client.set.restart((bins) => kindOf(bins) === 'head');
    for (let claims = 0; claims < 5; claims++) {
      await provider.release(ID);
      await using store = await provider.getStore(ID);
      expect(await outcomeOf(store.get('a'))).toBe('CORRUPT');
    }
  });

  test('a restart costs one scan, and none for those who open the store after its next commit', async () => {
    const client = new FakeClient();
    await using provider = await client.provider({ cacheBytes: 0 });
    await commit(provider, { a: 1 });
    await using later = await client.provider();
    let queries = 0;
    client.intercept = (call, serve) => ((queries += Number(call.name === 'query')), serve());
    await commit(provider, { a: 2 });
    expect(queries).toBe(0);

    client.set.restart();
    await commit(provider, { a: 3 });
    expect(queries).toBeGreaterThan(0);
    queries = 0;
    await commit(provider, { a: 4 });
    await commit(later, { a: 5 });
    expect(queries).toBe(0);
  });

  test('whichever writes a kill loses, each version reads exactly or reports the loss', async () => {
    const changes = fc.dictionary(
      fc.constantFrom('a', 'b', 'c', 'd'),
      fc.option(fc.nat(3), { nil: undefined, freq: 2 }),
    );
    const step = fc.record({ changes, then: fc.constantFrom('commit', 'commit', 'maintain', 'fail') });
    const seen = new Set();
    const property = fc.asyncProperty(
      fc.array(step, { minLength: 2, maxLength: 6 }),
      fc.nat(3),
      fc.func(fc.constantFrom(true, false, false)),
      async (steps, flushAt, lost) => {
        const client = new FakeClient();
        await using writer = await client.provider({ minBatchesToRetain: 2 });
        const states = new Map([['0', {}]]);
        let state = {};
        for (const [i, { changes, then }] of steps.entries()) {
          if (i === flushAt) client.set.flush();
          client.intercept = (call, serve) => {
            const results = serve();
            if (then !== 'fail' || !writesEntries(call)) return results;
            client.intercept = (_call, serveOn) => serveOn();
            throw clientError(Status.SERVER_FULL);
          };
          if ((await outcomeOf(commit(writer, changes))) === 'done') state = { ...state, ...changes };
          states.set((await writer.describe(ID)).commitId, state);
          if (then === 'maintain') await writer.doMaintenance();
        }
        client.set.restart((_bins, index) => lost(index));

        await using survivor = await client.another().provider();
        const { earliest, latest } = await survivor.versions(ID);
        // Once as a mere reader, and once after taking over and rolling back.
        for (const prepare of [() => undefined, () => survivor.transact(ID, (store) => store.abort())]) {
          for (let version = earliest; version <= latest; version++) {
            try {
              await prepare();
              const { commitId } = await survivor.describe(ID, version);
              expect(await contentOf(survivor, version)).toEqual(states.get(commitId));
              seen.add('exact');
            } catch (error) {
              if (!LOSS.test(error.code) && !/refused a write/.test(error.message)) throw error;
              seen.add('reported');
            }
          }
        }
      },
    );
    await fc.assert(property, { seed: 1, numRuns: Number(process.env.STATEKEEP_FAKE_KILLS ?? 100) });
    expect(seen).toEqual(new Set(['exact', 'reported']));
  });
});
