import { spawn } from 'node:child_process';
import { once } from 'node:events';
import path from 'node:path';
import { createInterface } from 'node:readline';
import { createProvider } from '@statekeep/core';
import fc from 'fast-check';
import { digestOf } from './digest';

const COMMON_PHASES = ['commit', 'restore', 'rewind', 'maintenance', 'drop'];
const FILE_PHASES = ['snapshot', 'pruning'];
const SETTINGS = { minBatchesToRetain: 3, stateExpirySecs: 86_400, strictExpire: true };

/** `STATEKEEP_KILLS=1000` makes it a long run. */
export const KILLS = Number(process.env.STATEKEEP_KILLS ?? 14);
export const KILL_TEST_TIMEOUT = 60_000 + KILLS * 20_000;

/**
 * Kills a writer process again and again, and each time checks that its store holds the last acknowledged commit or
 * the one in flight, and that every retained version is whole. `config` must survive JSON and name a new, empty state.
 * Returns how many kills fell in each phase.
 */
export async function killWriterRepeatedly(config, { readerConfig = config, seed = 1 } = {}) {
  const phases = config.checkpointLocation ? [...COMMON_PHASES, ...FILE_PHASES] : COMMON_PHASES;
  const delays = fc.sample(fc.noBias(fc.integer({ min: 0, max: 12 })), { seed, numRuns: KILLS });
  const landed = {};
  let commitId = '0';
  for (const [round, delay] of delays.entries()) {
    const run = await runAndKill({ ...config, ...SETTINGS }, seed + round, phases[round % phases.length], delay);
    landed[run.phase] = (landed[run.phase] ?? 0) + 1;
    commitId = await checkStore(readerConfig, [run.acknowledged ?? commitId, run.attempt]);
  }
  if (process.env.STATEKEEP_KILLS) console.log(`${config.providerClass}: kills by phase`, landed);
  return landed;
}

async function runAndKill(config, seed, target, delayMs) {
  const child = spawn(process.execPath, [path.join(__dirname, 'writer.js'), JSON.stringify({ config, seed })]);
  let stderr = '';
  child.stderr.on('data', (text) => (stderr += text));
  const run = { phase: 'start', attempt: undefined, acknowledged: undefined };
  let aimed = false;
  createInterface({ input: child.stdout }).on('line', (line) => {
    Object.assign(run, JSON.parse(line));
    if (aimed || run.phase !== target) return;
    aimed = true;
    if (delayMs < 3) child.kill('SIGKILL');
    else setTimeout(() => child.kill('SIGKILL'), delayMs - 2);
  });
  const [, signal] = await once(child, 'close');
  expect({ signal, stderr: withoutSnapshotWarning(stderr) }).toEqual({ signal: 'SIGKILL', stderr: '' });
  return run;
}

async function checkStore(config, allowedCommits) {
  await using provider = await createProvider(config);
  const { commitId } = await provider.describe({});
  expect(allowedCommits).toContain(commitId);
  const { earliest, latest } = await provider.versions({});
  for (let version = Math.max(earliest, 1); version <= latest; version++) {
    await using store = await provider.getReadStore({}, version);
    const digest = await digestOf(store.iterator());
    expect({ version, digest }).toEqual({ version, digest: store.metadata });
    expect((await store.metrics()).numKeys).toBe(parseInt(digest));
  }
  expect(await provider.verify({})).toEqual([]);
  return commitId;
}

/** Only the writer is killed, so a Redis that would lose commits in a crash of its own will do. */
function withoutSnapshotWarning(stderr) {
  return stderr.replace(/^.*Redis has appendonly no.*\n.*--trace-warnings.*\n/, '');
}
