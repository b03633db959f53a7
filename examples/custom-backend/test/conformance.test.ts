import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { describeStateStoreProvider } from '@statekeep/conformance';

let root;

describeStateStoreProvider('LMDB', {
  setUp: () => (root = mkdtempSync(path.join(tmpdir(), 'statekeep-lmdb-'))),
  newConfig: () => ({
    providerClass: 'statekeep-lmdb-example',
    lmdb: { path: mkdtempSync(path.join(root, 'state-')) },
  }),
  tearDown: () => rmSync(root, { recursive: true }),
});
