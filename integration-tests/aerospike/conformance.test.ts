import { randomUUID } from 'node:crypto';
import { describeStateStoreProvider } from '@statekeep/conformance';
import { describeWithAerospike, startAerospike } from '../servers/aerospike';

describeWithAerospike('the contract on Aerospike', () => {
  let server;
  describeStateStoreProvider('Aerospike', {
    setUp: async () => (server = await startAerospike()),
    newConfig: () => ({ ...server.config, stateId: randomUUID() }),
    tearDown: () => server?.stop(),
  });
});
