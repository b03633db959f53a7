import { readdirSync } from 'node:fs';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { launch } from './command';
import { expectDemoTable } from './demo-table';
import { newPath } from './rig';

const newFolder = () => path.dirname(newPath());
const ROUNDS = Number(process.env.STATEKEEP_DEMO_KILL_ROUNDS ?? 1);

test('the demo prints its table, again once it has finished, and on another backend', async () => {
  const folder = newFolder();
  const first = await launch(['demo'], folder).ended;
  expect(first.status).toBe(0);
  expectDemoTable(first.stdout);
  expect(first.stderr).toMatch(/\.statekeep.demo-rocksdb[^]*Batch 19: 2,977 routes in 20,000 of 20,000 flights/);

  const again = await launch(['demo'], folder).ended;
  expect([again.stdout, again.stderr]).toEqual([first.stdout, expect.not.stringContaining('Batch')]);
  expect((await launch(['demo', '--conf', 'providerClass=memory'], folder).ended).stdout).toBe(first.stdout);
  expect(readdirSync(path.join(folder, '.statekeep')).sort()).toEqual(['demo-memory', 'demo-rocksdb']);
});

test.each(Array.from({ length: ROUNDS }, (_, round) => round))(
  'killed again and again, it resumes (round %i)',
  async (round) => {
    const folder = newFolder();
    const moments = [/checkpoint is/, /Batch \d/, /(Batch[^]*){3}/, /Batch \d/];
    const signals = [];
    for (const [i, moment] of moments.entries()) {
      const { child, ended, shows } = launch(['demo'], folder);
      // On a fast machine the batches may run out before the last kills.
      await shows('stderr', moment).catch(async () => expectDemoTable((await ended).stdout));
      // Only to vary the step of the batch that the kill lands in.
      await sleep((7 * i + 3 * round) % 23);
      child.kill('SIGKILL');
      signals.push((await ended).signal);
    }
    expect(signals.slice(0, 2)).toEqual(['SIGKILL', 'SIGKILL']);
    const { stdout, stderr } = await launch(['demo'], folder).ended;
    expectDemoTable(stdout);
    expect(stderr).not.toContain('Batch 0:');
  },
);

test('interrupted, it prints no table of half the flights', async () => {
  const { child, ended, shows } = launch(['demo'], newFolder());
  await shows('stderr', /checkpoint is/);
  child.kill('SIGINT');
  expect(await ended).toMatchObject({ status: 1, stdout: '', stderr: expect.stringContaining('Stopped by SIGINT') });
});
