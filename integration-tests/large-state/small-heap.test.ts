import { execFile } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { promisify } from 'node:util';
import { describeWithOwnAerospike } from '../servers/aerospike';
import { AerospikeNode } from '../servers/aerospike-node';
import { describeWithOwnRedis, startOwnRedis } from '../servers/redis';

const TIMEOUT_MS = 600_000;
/** The heap, the owner's cache, the client's own memory, and buffers that wait to be collected. */
const MAX_RSS_MB = 700;
/** `STATEKEEP_LARGE_KEYS=1` adds a state that is nearly all keys, which takes some minutes more. */
const SHAPES = ['large values', ...(process.env.STATEKEEP_LARGE_KEYS ? ['large keys'] : [])];

async function live(config, shape) {
  const args = ['--max-old-space-size=200', path.join(__dirname, 'life.js'), JSON.stringify({ config, shape })];
  const { stdout } = await promisify(execFile)(process.execPath, args, { timeout: TIMEOUT_MS });
  if (process.env.STATEKEEP_VERBOSE) console.log(config.providerClass, shape, stdout);
  for (const { rssMb } of Object.values(JSON.parse(stdout))) expect(rssMb).toBeLessThan(MAX_RSS_MB);
}

function testOn(start) {
  test.each(SHAPES)(
    '300 MB of %s work under a heap of 200 MB',
    async (shape) => {
      const { config, stop } = await start();
      await live(config, shape).finally(stop);
    },
    TIMEOUT_MS + 60_000,
  );
}

describe('RocksDB', () => {
  testOn(() => {
    const root = fs.mkdtempSync(path.join(os.tmpdir(), 'statekeep-large-'));
    const folders = { checkpointLocation: path.join(root, 'checkpoint'), 'rocksdb.localDir': path.join(root, 'local') };
    return { config: { providerClass: 'rocksdb', ...folders }, stop: () => fs.rmSync(root, { recursive: true }) };
  });
});

describeWithOwnRedis('Redis', () => {
  testOn(async () => {
    const { config, stop } = await startOwnRedis('appendonly no', 'save ""');
    return { config: { ...config, stateId: 'large' }, stop };
  });
});

describeWithOwnAerospike('Aerospike', () => {
  testOn(async () => {
    const node = await AerospikeNode.start('filesize 3G');
    return { config: { ...node.config, stateId: 'large' }, stop: () => node.stop() };
  });
});
