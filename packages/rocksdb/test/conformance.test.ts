import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { describeStateStoreProvider } from '@statekeep/conformance';
import { useRocksDBStateStore } from '@statekeep/rocksdb';

let root;

describeStateStoreProvider('RocksDB', {
  setUp: () => (root = mkdtempSync(path.join(tmpdir(), 'statekeep-rocksdb-'))),
  newConfig() {
    const folder = mkdtempSync(path.join(root, 'state-'));
    return {
      ...useRocksDBStateStore(),
      checkpointLocation: path.join(folder, 'checkpoint'),
      rocksdb: { localDir: path.join(folder, 'local') },
    };
  },
  tearDown: () => rmSync(root, { recursive: true }),
});
