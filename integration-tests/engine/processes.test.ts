import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import path from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { checkpointOf, newFolder } from '../../packages/engine/test/rig';

const BATCHES = 60;
const ROWS = 10;
const KILLS = Number(process.env.STATEKEEP_ENGINE_KILLS ?? 8);
const LONG_MS = 300_000;
const children: ChildProcess[] = [];

afterEach(() => children.splice(0).forEach((child) => child.kill('SIGKILL')));

function launch(folder: string, config: object = {}, batches = BATCHES) {
  const job = { folder, batches, rowsPerBatch: ROWS, config: { minBatchesToRetain: 1, ...config } };
  const child = spawn(process.execPath, [path.join(__dirname, 'counting-job.js'), JSON.stringify(job)]);
  children.push(child);
  let errors = '';
  child.stderr.on('data', (text) => (errors += text));
  const ended = once(child, 'close').then(([status, signal]) => ({ status, signal, errors }));
  const hasRunBatch = Promise.race([once(createInterface({ input: child.stdout }), 'line'), ended]);
  return { child, ended, hasRunBatch };
}

async function finish(folder: string, config: object = {}, batches = BATCHES) {
  const { ended } = launch(folder, { ...config, trigger: 'availableNow' }, batches);
  expect(await ended).toEqual({ status: 0, signal: null, errors: '' });
}

function expectExactOutput(folder: string, batches = BATCHES) {
  const parts = readdirSync(`${folder}/out`).sort();
  const text = parts.map((name) => readFileSync(`${folder}/out/${name}`, 'utf8')).join('');
  const expected = Array.from({ length: batches * ROWS }, (_, row) => `[${row},${Math.floor(row / 7) + 1}]\n`);
  expect(text).toBe(expected.join(''));
}

test(
  'state and files are exactly-once through SIGKILL at any moment, on RocksDB and memory in turn',
  async () => {
    const folder = newFolder();
    const batches = KILLS * 10;
    const rocksdb = { providerClass: 'rocksdb', 'rocksdb.localDir': `${folder}/local` };
    for (let kill = 0; kill < KILLS; kill++) {
      const { child, ended, hasRunBatch } = launch(
        folder,
        kill % 3 === 2 ? {} : rocksdb,
        Math.min(batches, 10 * kill + 10),
      );
      await hasRunBatch;
      await sleep((kill * 7) % 23);
      child.kill('SIGKILL');
      expect(await ended).toMatchObject({ signal: 'SIGKILL', errors: '' });
    }
    await finish(folder, rocksdb, batches);
    expectExactOutput(folder, batches);
  },
  LONG_MS + KILLS * 10_000,
);

test.each(['SIGINT', 'SIGTERM'] as const)(
  '%s stops a query between two batches',
  async (signal) => {
    const folder = newFolder();
    const { child, ended, hasRunBatch } = launch(folder);
    await hasRunBatch;
    child.kill(signal);
    expect(await ended).toEqual({ status: 0, signal: null, errors: '' });
    const { batch, open } = await checkpointOf({ checkpointLocation: `${folder}/checkpoint` });
    expect(open).toBeUndefined();
    expectExactOutput(folder, batch!.batchId + 1);
  },
  LONG_MS,
);

test.each(['runs on', 'is stalled until its log entries are pruned'])(
  'a second process fences a first that %s',
  async (how) => {
    const folder = newFolder();
    const first = launch(folder);
    await first.hasRunBatch;
    if (how !== 'runs on') first.child.kill('SIGSTOP');
    await finish(folder);
    first.child.kill('SIGCONT');
    expect(await first.ended).toMatchObject({ status: 1, errors: expect.stringMatching(/^FENCED: Another process/) });
    await finish(folder, {}, BATCHES + 1);
    expectExactOutput(folder, BATCHES + 1);
  },
  LONG_MS,
);
