import { describeStateStoreProvider } from '@statekeep/conformance';
import { FakeBackend, fakeConfig, PiecemealFakeBackend, UnorderedFakeBackend } from './fake-backend';

// Core takes other paths for these traits, which only servers have. Small writes make a small commit a large one.

for (const [name, Backend, traits] of [
  ['a fake that takes three rows a write', FakeBackend, { maxWriteRows: 3 }],
  ['a fake with no order', UnorderedFakeBackend, { maxWriteRows: 200 }],
  ['a fake with no order and no atomic write', PiecemealFakeBackend, { maxWriteRows: 200 }],
]) {
  describeStateStoreProvider(name, {
    newConfig: () => fakeConfig({ Backend, traits }),
    largeCommitEntries: traits.maxWriteRows * 2 + 100,
    histories: 15,
  });
}
