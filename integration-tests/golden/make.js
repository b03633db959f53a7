// Makes the golden stores of a new format. Those of a released format are never made again.
// Usage: node integration-tests/golden/make.js <new folder> <port of an empty Redis> <port of an Aerospike>, both on loopback.
const assert = require('node:assert');
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { createProvider } = require('@statekeep/core');
const { savepoint } = require('@statekeep/tools');
const Aerospike = require('aerospike');
const { Redis } = require('ioredis');
const { dumpAerospike, dumpRedis } = require('./dumps');
const { makeFiles } = require('./files');
const { STATE, writeHistory } = require('./history');
const { FAILED_BATCH, runOperators, writeNumbers } = require('./operators');
const { FILES_READ, runQuery, writeInput } = require('./query');
const { runTimers } = require('./timers');

const [folder, redisPort, aerospikePort] = process.argv.slice(2);
const host = '127.0.0.1';
const at = (name) => path.join(folder, name);
const save = (name, dump) => fs.writeFileSync(at(name), `${JSON.stringify(dump, null, 1)}\n`);

const fill = (backend) =>
  writeHistory(async (config, use) => {
    const provider = await createProvider({ ...STATE, ...backend, ...config });
    await use(provider).finally(() => provider.close());
  });

/** A savepoint, because the checkpoint of so many batches has hundreds of files. */
async function makeLongRun() {
  const checkpoint = fs.mkdtempSync(path.join(os.tmpdir(), 'statekeep-golden-'));
  writeNumbers(at('numbers'));
  await assert.rejects(runOperators(at('numbers'), { checkpointLocation: checkpoint }, FAILED_BATCH));
  await savepoint(checkpoint, at('operators'));
  fs.rmSync(checkpoint, { recursive: true });
}

async function main() {
  fs.mkdirSync(folder);
  await fill({ providerClass: 'memory', checkpointLocation: at('stores') });

  const input = fs.mkdtempSync(path.join(os.tmpdir(), 'statekeep-golden-'));
  writeInput(input, FILES_READ);
  await runQuery(input, 1000, { checkpointLocation: at('checkpoint'), partitions: 2 });
  await savepoint(at('checkpoint'), at('savepoint'), { set: { minBatchesToRetain: 5 } });
  fs.rmSync(input, { recursive: true });
  await makeLongRun();
  await makeFiles(at('files-input'), at('files'));
  await runTimers(at('timers'), 1, 1000);

  await fill({ providerClass: 'redis', redis: { host, port: redisPort } });
  const redis = new Redis(Number(redisPort), host);
  save('redis.json', await dumpRedis(redis).finally(() => redis.quit()));

  const set = `golden-${process.pid}`;
  await fill({ providerClass: 'aerospike', aerospike: { host, port: aerospikePort, namespace: 'test', set } });
  const client = await Aerospike.connect({ hosts: `${host}:${aerospikePort}` });
  save('aerospike.json', await dumpAerospike(client, 'test', set).finally(() => client.close()));
}

void main();
