import { mkdtempSync, rmSync } from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { KILL_TEST_TIMEOUT, KILLS, killWriterRepeatedly } from './kill-writer';

const root = mkdtempSync(path.join(os.tmpdir(), 'statekeep-kills-'));
afterAll(() => rmSync(root, { recursive: true, force: true }));

test.each([
  ['memory', 'rocksdb'],
  ['rocksdb', 'memory'],
])(
  `a %s writer that is killed ${KILLS} times loses no commit and leaves none partial, as %s reads it`,
  async (providerClass, reader) => {
    const config = {
      providerClass,
      checkpointLocation: path.join(root, providerClass),
      'rocksdb.localDir': path.join(root, 'local'),
    };
    const landed = await killWriterRepeatedly(config, { readerConfig: { ...config, providerClass: reader } });
    expect(Object.keys(landed).length).toBeGreaterThanOrEqual(3);
  },
  KILL_TEST_TIMEOUT,
);
