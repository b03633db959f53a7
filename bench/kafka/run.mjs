// Prints the table in docs/scaling.md. Build first, and name a Kafka and a moto:
//   bash -c 'source .ci/common.sh; source .ci/services/kafka.sh; source .ci/services/s3.sh; node bench/kafka/run.mjs'
// Arguments: [events] [keys] [rounds]. With STATEKEEP_CONFLUENT, the workers run on Confluent's client.
import { fork, spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import os from 'node:os';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { createPartitioner, newKafkaJs } from '../../integration-tests/kafka/client.js';
import { startBroker } from '../../integration-tests/servers/kafka-broker.js';
import { freePorts } from '../../integration-tests/servers/ports.js';
import { medians, withFolder } from '../measure.mjs';
import { withRedis } from '../servers.mjs';

const [EVENTS = 1_000_000, KEYS = 500_000, ROUNDS = 3] = process.argv.slice(2).map(Number);
const PARTITIONS = 6;
const SEND_SIZE = 4000;
const SESSION_MS = 10_000;

const { STATEKEEP_KAFKA_HOME: home, STATEKEEP_MOTO: python = 'python3' } = process.env;
if (!home) throw new Error('Set STATEKEEP_KAFKA_HOME to an unpacked Kafka 4.');

async function withS3(use) {
  const moto = spawn(python, ['-B', path.join(import.meta.dirname, '../../integration-tests/servers/s3.py')]);
  const failed = once(moto, 'exit').then(() => Promise.reject(new Error('moto did not start. Set STATEKEEP_MOTO.')));
  const endpoint = `http://127.0.0.1:${Number((await Promise.race([once(moto.stdout, 'data'), failed]))[0])}`;
  try {
    await fetch(`${endpoint}/bench`, { method: 'PUT' });
    const s3 = { endpoint, region: 'us-east-1', accessKeyId: 'dummy', secretAccessKey: 'dummy' };
    return await use({ providerClass: 'rocksdb', checkpointLocation: 's3://bench/state', s3 });
  } finally {
    moto.stdin.end();
  }
}

/** Worker processes in one group, each with an empty disk. */
class Group {
  workers = new Set();
  rows = 0;

  constructor(brokers, topic, state, folder) {
    const kafka = { groupId: topic, topic, sessionTimeoutMs: SESSION_MS };
    Object.assign(this, { folder, request: { brokers, kafka, output: `${topic}-out`, state } });
  }

  add() {
    const state = { ...this.request.state, 'rocksdb.localDir': path.join(this.folder, randomUUID()) };
    const worker = fork(path.join(import.meta.dirname, 'worker.mjs'), [JSON.stringify({ ...this.request, state })]);
    worker.holds = new Map();
    worker.on('message', ({ event, partition, inputRows, durationMs }) => {
      if (event === 'takeover') worker.holds.set(partition, { durationMs, at: performance.now() });
      else if (event === 'release') worker.holds.delete(partition);
      else this.rows += inputRows;
    });
    this.workers.add(worker);
    return worker;
  }

  /** Returns the seconds that it took. */
  async until(check) {
    const started = performance.now();
    while (!check()) {
      if ([...this.workers].some(({ exitCode }) => exitCode !== null)) throw new Error('A worker has failed.');
      if (performance.now() - started > 900_000) throw new Error('The workers are stuck.');
      await sleep(5);
    }
    return (performance.now() - started) / 1000;
  }

  balanced() {
    return this.until(() => [...this.workers].every(({ holds }) => holds.size === PARTITIONS / this.workers.size));
  }

  /** Ends a worker. Returns the seconds until the other has its partitions, and those of them that the slowest restore took. */
  async end(worker, signal) {
    const started = performance.now();
    this.workers.delete(worker);
    worker.kill(signal);
    const total = await this.balanced();
    const taken = [...this.workers].flatMap(({ holds }) => [...holds.values()]).filter(({ at }) => at > started);
    return [total, Math.max(...taken.map(({ durationMs }) => durationMs)) / 1000];
  }

  async close() {
    const running = [...this.workers].filter((worker) => worker.kill('SIGKILL'));
    await Promise.all(running.map((worker) => once(worker, 'exit')));
  }
}

/** Fills a new topic in a transaction that it leaves open, so that all the events can appear at once. */
async function withEvents(kafka, use) {
  const topic = randomUUID();
  const admin = kafka.admin();
  const producer = kafka.producer({ createPartitioner, transactionalId: topic, transactionTimeout: 900_000 });
  await Promise.all([admin.connect(), producer.connect()]);
  try {
    const topics = [topic, `${topic}-out`].map((name) => ({ topic: name, numPartitions: PARTITIONS }));
    await admin.createTopics({ topics, waitForLeaders: false });
    const transaction = await producer.transaction();
    for (let from = 0; from < EVENTS; from += SEND_SIZE) {
      const messages = Array.from({ length: Math.min(SEND_SIZE, EVENTS - from) }, (_, i) => {
        const id = `key-${((from + i) * 7919) % KEYS}`;
        return { key: id, value: JSON.stringify({ id, amount: i }) };
      });
      await transaction.send({ topic, messages });
    }
    return await use(topic, () => transaction.commit());
  } finally {
    await Promise.all([admin.disconnect(), producer.disconnect()]);
  }
}

async function measure(group, size, release) {
  const [first, second] = Array.from({ length: size }, () => group.add());
  await group.balanced();
  await release();
  const rate = EVENTS / (await group.until(() => group.rows >= EVENTS));
  if (size === 1) return { one: rate };
  const [crash, crashRestore] = await group.end(first, 'SIGKILL');
  group.add();
  await group.balanced();
  const [stop, stopRestore] = await group.end(second, 'SIGTERM');
  return { two: rate, crash, crashRestore, stop, stopRestore };
}

function round(brokers, withBackend, size) {
  return withBackend((state) =>
    withFolder((folder) =>
      withEvents(newKafkaJs(brokers), (topic, release) => {
        const group = new Group(brokers, topic, state, folder);
        return measure(group, size, release).finally(() => group.close());
      }),
    ),
  );
}

const broker = await startBroker(home, await freePorts(2));
try {
  console.log(
    `${EVENTS} events, ${KEYS} keys, median of ${ROUNDS}; ${os.availableParallelism()} cores, Node ${process.version}\n`,
  );
  console.log('| State | 1 worker, events/s | 2 workers, events/s | Takeover after a stop | Takeover after a kill |');
  console.log('| --- | --- | --- | --- | --- |');
  for (const [name, withBackend] of Object.entries({ Redis: withRedis, 'RocksDB with S3': withS3 })) {
    const rounds = [];
    while (rounds.length < ROUNDS)
      rounds.push({
        ...(await round(broker.brokers, withBackend, 1)),
        ...(await round(broker.brokers, withBackend, 2)),
      });
    const { one, two, stop, stopRestore, crash, crashRestore } = medians(rounds);
    const rate = (events) => (Math.round(events / 1000) * 1000).toLocaleString('en-US');
    const time = (total, restore) => `${total.toFixed(1)} s (${restore.toFixed(1)} s)`;
    console.log(
      `| ${name} | ${rate(one)} | ${rate(two)} | ${time(stop, stopRestore)} | ${time(crash, crashRestore)} |`,
    );
  }
} finally {
  await broker.stop();
}
