import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { describeStateStoreProvider } from '@statekeep/conformance';
import { useMemoryStateStore } from '@statekeep/memory';

let root;

describeStateStoreProvider('memory with a checkpoint', {
  setUp: () => (root = mkdtempSync(path.join(tmpdir(), 'statekeep-memory-'))),
  newConfig: () => ({ ...useMemoryStateStore(), checkpointLocation: mkdtempSync(path.join(root, 'state-')) }),
  tearDown: () => rmSync(root, { recursive: true }),
});
