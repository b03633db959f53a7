import { spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createProvider } from '@statekeep/core';
import Aerospike from 'aerospike';
import { commit, contentOf, numbered } from '../../packages/aerospike/test/stores';
import { describeWithOwnAerospike } from '../servers/aerospike';
import { AerospikeNode } from '../servers/aerospike-node';
import { waitUntil } from '../servers/wait';

/** `STATEKEEP_SERVER_KILLS=20` makes it a long run. */
const KILLS = Number(process.env.STATEKEEP_SERVER_KILLS ?? 2);
const STORES = 8;

Aerospike.setDefaultLogging({ level: Aerospike.log.OFF });

describeWithOwnAerospike('a file-backed Aerospike server', () => {
  let node;
  beforeAll(async () => (node = await AerospikeNode.start('default-ttl 1', 'nsup-period 1')));
  afterAll(() => node?.stop());

  const newProvider = (more) => createProvider({ ...node.config, stateId: randomUUID(), ...more });

  async function withClient(use) {
    const client = await Aerospike.connect({ hosts: `${node.host}:${node.port}`, useAlternateAccessAddress: true });
    return use(client).finally(() => client.close());
  }

  const countRecords = (set) => withClient(async (client) => (await client.query('test', set).results()).length);

  test("eats no state with the namespace's default-ttl", async () => {
    await using provider = await newProvider({ minBatchesToRetain: 2, cacheBytes: 0 });
    for (const changes of [{ a: 1, b: 1 }, { b: undefined }, { c: 1 }, { a: 2 }]) await commit(provider, changes);
    await provider.doMaintenance();
    await withClient(async (client) => {
      const canary = new Aerospike.Key('test', 'canary', 1);
      await client.put(canary, { alive: 1 });
      await waitUntil('a later record has expired', async () => !(await client.exists(canary)));
    });
    expect([await contentOf(provider, 3), await contentOf(provider)]).toEqual([
      { a: 1, c: 1 },
      { a: 2, c: 1 },
    ]);
  });

  test('that has too few query threads makes scans wait, not fail', async () => {
    await using provider = await newProvider();
    const entries = numbered(2000, 1);
    await commit(provider, entries);
    const limitThreads = (count) =>
      withClient((client) => client.infoAny(`set-config:context=service;query-threads-limit=${count}`));
    expect(await limitThreads(1)).toMatch(/ok/);
    const scans = Promise.all(Array.from({ length: 8 }, () => contentOf(provider)));
    expect(await scans.finally(() => limitThreads(128))).toEqual(Array(8).fill(entries));
  });

  test('keeps removed keys removed through a restart, and maintenance deletes what came back', async () => {
    await using provider = await newProvider({ minBatchesToRetain: 2, 'aerospike.set': 'restart' });
    const dropped = { partitionId: 1 };
    await commit(provider, numbered(100, 1), dropped);
    await provider.drop(dropped);
    const kept = numbered(100, 1, 'kept');
    for (const changes of [
      { ...kept, ...numbered(200, 1), late: 1 },
      numbered(200, undefined),
      {},
      { late: undefined },
    ])
      await commit(provider, changes);
    await provider.doMaintenance();
    // Two heads, the entries, one tombstone, the last version's history, and the record of the one before.
    const tidy = 2 + 100 + 1 + 1 + 1;
    expect(await countRecords('restart')).toBe(tidy);

    await node.restart('TERM');
    expect(await countRecords('restart')).toBeGreaterThan(tidy + 300);
    expect(await contentOf(provider)).toEqual(kept);
    expect(await contentOf(provider, 3)).toEqual({ ...kept, late: 1 });
    expect(await provider.listStores()).toHaveLength(1);
    await provider.doMaintenance();
    expect(await countRecords('restart')).toBe(tidy);
    await commit(provider, { k0: 2 });
    expect(await contentOf(provider)).toEqual({ ...kept, k0: 2 });
  }, 120_000);

  test('that goes away as a provider closes does not crash the process', async () => {
    const config = { ...node.config, stateId: 'closing', 'aerospike.options': { tenderInterval: 250 } };
    const child = spawn(process.execPath, [require.resolve('./close-in-outage.js'), JSON.stringify(config)]);
    const ended = once(child, 'exit');
    await Promise.race([once(child.stdout, 'data'), ended]);
    await node.restart('TERM', () => (child.stdin.end(), ended));
    expect(await ended).toEqual([0, null]);
  }, 120_000);

  /** Sets every key to the number of its version, for as long as the commits succeed. */
  async function writeUntilStopped(provider, id, progress) {
    while (!progress.stopped) {
      await provider.transact(id, (store) => store.putMany(Object.entries(numbered(300, store.version + 1))));
      progress.commits++;
    }
  }

  async function judge(provider, id) {
    try {
      const { latest } = await provider.versions(id);
      expect(await contentOf(provider, latest, id)).toEqual(latest === 0 ? {} : numbered(300, latest));
      return 'exact';
    } catch (error) {
      if (error.code !== 'CORRUPT') throw error;
      return 'reported';
    }
  }

  test(
    'that is killed under writers gives exact state, or reports the loss',
    async () => {
      const verdicts = { exact: 0, reported: 0 };
      const ids = Array.from({ length: STORES }, (_, partitionId) => ({ partitionId }));
      for (let kill = 0; kill < KILLS; kill++) {
        const stateId = randomUUID();
        await using writer = await newProvider({ stateId });
        const progress = { commits: 0, stopped: false };
        const writing = Promise.allSettled(ids.map((id) => writeUntilStopped(writer, id, progress)));
        await waitUntil('the writers are under way', () => progress.commits > STORES * (15 + kill));
        const restarted = node.restart('KILL');
        progress.stopped = true;
        await Promise.all([restarted, writing]);

        await using newcomer = await newProvider({ stateId });
        for (const id of ids) {
          await judge(writer, id);
          const verdict = await judge(newcomer, id);
          verdicts[verdict]++;
          if (verdict === 'reported') await newcomer.drop(id);
          await newcomer.transact(id, (store) => store.putMany(Object.entries(numbered(300, store.version + 1))));
          expect(await judge(newcomer, id)).toBe('exact');
        }
      }
      if (process.env.STATEKEEP_SERVER_KILLS) console.log(verdicts);
    },
    KILLS * 120_000,
  );
});
