import { describeStateStoreProvider } from '@statekeep/conformance';
import { useMemoryStateStore } from '@statekeep/memory';

describeStateStoreProvider('memory without a checkpoint', { newConfig: useMemoryStateStore });
