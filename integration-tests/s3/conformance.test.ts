import { randomUUID } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { CreateBucketCommand } from '@aws-sdk/client-s3';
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
    // moto goes through a whole bucket for each listing, so each state gets its own.
    async newConfig() {
      const bucket = `statekeep-${randomUUID()}`;
      await s3.client.send(new CreateBucketCommand({ Bucket: bucket }));
      return {
        providerClass: 'rocksdb',
        'rocksdb.localDir': localDir,
        ...s3.newConfig(),
        checkpointLocation: `s3://${bucket}/state`,
      };
    },
    // moto is slow. STATEKEEP_CONFORMANCE_HISTORIES runs more.
    histories: 2,
    async tearDown() {
      rmSync(localDir, { recursive: true, force: true });
      await s3.stop();
    },
  });
});
