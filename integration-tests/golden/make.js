// Makes the golden samples that a format's folder lacks. It must run on the code of the release that has that format.
// Usage: node integration-tests/golden/make.js <folder> [--redis PORT] [--aerospike PORT] [--kafka PORT] [sample...]
// The servers are on loopback, and Redis and Kafka must be empty. Only those of the missing samples are needed.
const assert = require('node:assert');
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { parseArgs } = require('node:util');
const { createProvider } = require('@statekeep/core');
const { savepoint, write } = require('@statekeep/tools');
const Aerospike = require('aerospike');
const { Redis } = require('ioredis');
const { newKafkaJs } = require('../kafka/client');
const { LAST_BATCH, runTotals, SAVED_BATCH } = require('./archived');
const { writeCompacted } = require('./compacted');
const { dumpAerospike, dumpRedis, loadAerospike } = require('./dumps');
const { makeFiles } = require('./files');
const { STATE, writeHistory } = require('./history');
const { FAILED_BATCH, runOperators, writeNumbers } = require('./operators');
const { FILES_READ, runQuery, writeInput } = require('./query');
const { runTimers } = require('./timers');
const { runWorkers } = require('./workers');

const { values: ports, positionals } = parseArgs({
  options: { redis: { type: 'string' }, aerospike: { type: 'string' }, kafka: { type: 'string' } },
  allowPositionals: true,
});
const [folder, ...chosen] = positionals;
const host = '127.0.0.1';
const scratch = fs.mkdtempSync(path.join(os.tmpdir(), 'statekeep-golden-'));
const newFolder = () => fs.mkdtempSync(path.join(scratch, 'part-'));
const at = (name) => path.join(folder, name);
const save = (name, dump) => fs.writeFileSync(at(name), `${JSON.stringify(dump, null, 1)}\n`);
const portOf = (server) => Number(ports[server] ?? assert.fail(`Give the server's port with --${server}.`));

const fill = (backend) =>
  writeHistory(async (config, use) => {
    const provider = await createProvider({ ...STATE, ...backend, ...config });
    await use(provider).finally(() => provider.close());
  });

async function checkpointAt(checkpointLocation, config) {
  const input = newFolder();
  writeInput(input, FILES_READ);
  await runQuery(input, 1000, { checkpointLocation, partitions: 2, ...config });
  return checkpointLocation;
}

/** Saves what `use` stores, as it is before `goOn`, and leaves the server empty for the next sample. */
async function saveRedis(name, use, goOn) {
  const port = portOf('redis');
  const redis = new Redis(port, host);
  try {
    assert.equal(await redis.dbsize(), 0, 'Redis is not empty.');
    const config = { providerClass: 'redis', redis: { host, port } };
    await use(config);
    save(name, await dumpRedis(redis));
    await goOn?.(config);
    await redis.flushdb();
  } finally {
    redis.disconnect();
  }
}

async function saveAerospike(name, use) {
  const [port, namespace, set] = [portOf('aerospike'), 'test', `golden-${crypto.randomUUID()}`];
  const client = await Aerospike.connect({ hosts: `${host}:${port}` });
  const records = {
    dump: () => dumpAerospike(client, namespace, set),
    load: (dump) => loadAerospike(client, namespace, set, dump),
  };
  try {
    await use({ providerClass: 'aerospike', aerospike: { host, port, namespace, set } }, records);
    save(name, await records.dump());
  } finally {
    client.close();
  }
}

/** Each is named for a file or a folder that it makes, and gets that name. */
const SAMPLES = {
  stores: (name) => fill({ providerClass: 'memory', checkpointLocation: at(name) }),
  checkpoint: (name) => checkpointAt(at(name)),
  savepoint: (name) => savepoint(at('checkpoint'), at(name), { set: { minBatchesToRetain: 5 } }),
  stateless: async (name) => savepoint(await checkpointAt(newFolder()), at(name), { excludeState: true }),
  async bootstrapped(name) {
    const input = path.join(newFolder(), 'counts.jsonl');
    const rows = ['ann', 'bob', 'cyd', 'dee'].map((key, i) => ({ key, value: 10 * (i + 1), touchedAt: 500 }));
    fs.writeFileSync(input, rows.map((row) => `${JSON.stringify(row)}\n`).join(''));
    await write(undefined, at(name), { input, partitions: 3 });
  },
  // A savepoint, because the checkpoint of so many batches has hundreds of files.
  async operators(name) {
    const checkpointLocation = newFolder();
    writeNumbers(at('numbers'));
    await assert.rejects(runOperators(at('numbers'), { checkpointLocation }, FAILED_BATCH));
    await savepoint(checkpointLocation, at(name));
  },
  files: (name) => makeFiles(at('files-input'), at(name)),
  timers: (name) => runTimers(at(name), 1, 1000),
  'redis.json': (name) => saveRedis(name, fill),
  'on-redis': (name) => saveRedis(`${name}.json`, (config) => checkpointAt(at(name), config)),
  archived(name) {
    const upTo = (batch) => (config) => runTotals(batch, { ...config, checkpointLocation: at(name) });
    return saveRedis(`${name}.json`, upTo(SAVED_BATCH), upTo(LAST_BATCH));
  },
  'aerospike.json': (name) => saveAerospike(name, fill),
  'aerospike-compacted.json': (name) => saveAerospike(name, writeCompacted),
  async kafka(name) {
    const client = newKafkaJs([`${host}:${portOf('kafka')}`]);
    save(`${name}.json`, await runWorkers(client, (group) => path.join(at(name), group)));
  },
};

async function main() {
  fs.mkdirSync(folder, { recursive: true });
  for (const name of chosen.length > 0 ? chosen : Object.keys(SAMPLES)) {
    assert(Object.hasOwn(SAMPLES, name), `The samples are ${Object.keys(SAMPLES).join(', ')}.`);
    if (!fs.existsSync(at(name))) await SAMPLES[name](name);
  }
}

void main().finally(() => fs.rmSync(scratch, { recursive: true }));
