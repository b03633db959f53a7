import { randomUUID } from 'node:crypto';
import { createProvider } from '@statekeep/core';
import Aerospike from 'aerospike';
import { commit, contentOf, numbered } from '../../packages/aerospike/test/stores';
import { describeWithOwnAerospike } from '../servers/aerospike';
import { AerospikeNode } from '../servers/aerospike-node';
import { waitUntil } from '../servers/wait';

const TIMEOUT_MS = 240_000;

Aerospike.setDefaultLogging({ level: Aerospike.log.OFF });

describeWithOwnAerospike('two Aerospike nodes that hold the same records', () => {
  let nodes;
  let admin;
  beforeAll(async () => {
    nodes = await AerospikeNode.startCluster(2, 'conflict-resolution-policy last-update-time');
    admin = await Aerospike.connect({ hosts: `${nodes[0].host}:${nodes[0].port}` });
    await waitUntilInStep();
  }, TIMEOUT_MS);
  afterAll(async () => {
    admin?.close();
    await nodes?.[0].stop();
  });

  const newProvider = (more) => createProvider({ ...nodes[0].config, stateId: randomUUID(), cacheBytes: 0, ...more });

  function waitUntilInStep() {
    return waitUntil('both nodes have all records', async () => {
      const replies = await admin.infoAll('cluster-stable:size=2');
      return replies.length === 2 && replies.every(({ info }) => /\t[0-9A-F]+$/m.test(info));
    });
  }

  test.each(['TERM', 'KILL'])(
    'lose nothing when one is away after SIG%s, and comes back with old copies',
    async (signal) => {
      await using provider = await newProvider({ minBatchesToRetain: 2 });
      for (const changes of [numbered(200, 1), numbered(200, 2), numbered(200, undefined), {}, {}])
        await commit(provider, changes);
      await provider.doMaintenance();
      // Their records were deleted, so these start again at generation 1, below the copies that come back.
      await nodes[1].restart(signal, () => commit(provider, numbered(200, 3)));
      expect(await contentOf(provider)).toEqual(numbered(200, 3));
      await commit(provider, { k0: 4 });
      await waitUntilInStep();
      expect(await contentOf(provider)).toEqual({ ...numbered(200, 3), k0: 4 });
      expect(await provider.verify({})).toEqual([]);
    },
    TIMEOUT_MS,
  );
});

describeWithOwnAerospike('two Aerospike nodes with the default conflict policy', () => {
  let nodes;
  beforeAll(async () => (nodes = await AerospikeNode.startCluster(2)), TIMEOUT_MS);
  afterAll(() => nodes?.[0].stop());

  test('are refused', async () => {
    const refusal = await waitUntil('they have met', () =>
      createProvider({ ...nodes[0].config, stateId: 'state' }).then(
        (provider) => provider.close().then(() => false),
        (error) => error.code === 'INVALID_CONFIG' && error,
      ),
    );
    expect(refusal.message).toMatch(/conflict-resolution-policy generation.*last-update-time/);
  });
});
