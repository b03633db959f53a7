import assert from 'node:assert';
import fs from 'node:fs';
import path from 'node:path';
import { runChild, withFolder } from '../measure.mjs';
import { pythonWith } from '../python.mjs';
import { withAerospike, withRedis } from '../servers.mjs';
import { batchesOf, expectedSum } from './workload.mjs';

const noServer = (use) => use({});

/** A subject is a function that runs once, checks what it read against a plain model, and returns its report. */
function subject(
  name,
  workload,
  { config = {}, withServer = noServer, run = (options) => runChild('throughput/child.mjs', options) } = {},
) {
  return () =>
    withFolder((folder) =>
      withServer(async (server) => {
        const report = await run({ subject: name, workload, folder, config: { ...server, ...config } });
        assert.equal(report.sum, expectedSum(workload), `${name} read wrong counters`);
        return report;
      }),
    );
}

function runQuix(options) {
  const batchesFile = path.join(options.folder, 'batches.jsonl');
  fs.writeFileSync(batchesFile, [...batchesOf(options.workload)].map((batch) => `[${batch}]\n`).join(''));
  return runChild('throughput/subjects/quix.py', { ...options, batchesFile }, pythonWith('quixstreams', '3.28.1'));
}

export function throughputComparisons({ keys, batches }) {
  const uniform = { keys, batches };
  const zipfian = { ...uniform, distribution: 'zipfian' };
  const onRocksDb = (workload, config) =>
    subject('statekeep', workload, { config: { providerClass: 'rocksdb', ...config } });
  // For the slowest subjects, to keep a round short.
  const short = { keys, batches: Math.ceil(batches / 5) };
  const onRedis = (name, workload = uniform) => subject(name, workload, { withServer: withRedis });
  const onAerospike = (name) => subject(name, short, { withServer: withAerospike });
  const [rocksdb, redis] = [onRocksDb(uniform), onRedis('statekeep')];
  const hour = { stateExpirySecs: 3600 };

  return [
    {
      name: 'rocksdb',
      what: 'RocksDB, uniform keys',
      ours: rocksdb,
      beside: 'bare rocksdb-native',
      peer: subject('rocksdb-native', uniform),
      target: 0.7,
    },
    {
      name: 'zipfian',
      what: 'RocksDB, Zipfian keys',
      ours: onRocksDb(zipfian),
      beside: 'bare rocksdb-native',
      peer: subject('rocksdb-native', zipfian),
      target: 1.5,
    },
    {
      name: 'quix',
      what: 'RocksDB',
      ours: rocksdb,
      beside: 'Quix Streams',
      peer: subject('quix', short, { run: runQuix }),
      target: 2,
    },
    {
      name: 'memory',
      what: 'Memory, durable',
      ours: subject('statekeep', uniform, { config: { providerClass: 'memory' } }),
      beside: 'LMDB of @kafkats/flow',
      peer: subject('kafkats-lmdb', short),
      target: 3,
    },
    { name: 'redis', what: 'Redis', ours: redis, beside: 'bare HMGET + HSET', peer: onRedis('ioredis'), target: 0.7 },
    { name: 'keyv', what: 'Redis', ours: redis, beside: 'keyv', peer: onRedis('keyv', short), target: 2 },
    {
      name: 'aerospike',
      what: 'Aerospike',
      ours: onAerospike('statekeep'),
      beside: 'bare batchRead + batchWrite',
      peer: onAerospike('aerospike'),
      target: 0.5,
      skip:
        process.env.STATEKEEP_AEROSPIKE_ADDRESS === undefined &&
        'set STATEKEEP_AEROSPIKE_ADDRESS to the host:port of a server of your own',
    },
    {
      name: 'strict',
      what: 'RocksDB, strict expiry',
      ours: onRocksDb(uniform, { ...hour, strictExpire: true }),
      beside: 'no expiry',
      peer: rocksdb,
      target: 0.6,
    },
    {
      name: 'lazy',
      what: 'RocksDB, lazy expiry',
      ours: onRocksDb(uniform, hour),
      beside: 'no expiry',
      peer: rocksdb,
      target: 0.85,
    },
  ];
}
