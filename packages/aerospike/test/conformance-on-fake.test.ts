import { describeStateStoreProvider } from '@statekeep/conformance';
import { FakeClient } from './fake/fake-client';

describeStateStoreProvider('Aerospike, on a fake client', {
  newConfig: () => new FakeClient().config(),
  histories: 3,
  largeCommitEntries: 4500,
});
