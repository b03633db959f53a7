import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { describeStateStoreProvider } from '@statekeep/conformance';
import { describeWithS3, startS3, type S3Server } from '../servers/s3';

describeWithS3('on S3', () => {
  let s3: S3Server;
  let localDir: string;

  describeStateStoreProvider('RocksDB', {
    async setUp() {
      localDir = mkdtempSync(path.join(tmpdir(), 'statekeep-s3-'));
      s3 = await startS3();
    },
    newConfig: () => ({ providerClass: 'rocksdb', 'rocksdb.localDir': localDir, ...s3.newConfig() }),
    // moto is slow. STATEKEEP_CONFORMANCE_HISTORIES runs more.
    histories: 2,
    async tearDown() {
      rmSync(localDir, { recursive: true, force: true });
      await s3.stop();
    },
  });
});
