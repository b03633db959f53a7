import fs from 'node:fs';
import path from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { commitRound, newCheckpoint, stateAfter } from './rig';

afterEach(() => jest.restoreAllMocks());

const diskUse = (checkpoint) => checkpoint.files().reduce((sum, file) => sum + fs.statSync(file).size, 0);

async function churn(checkpoint, from, to, maintain = false) {
  await using provider = await checkpoint.open();
  for (let round = from; round <= to; round++) {
    await commitRound(provider, round);
    if (maintain) await provider.doMaintenance();
  }
}

test('disk use stays bounded under churn, with no call of doMaintenance, even if each process is short', async () => {
  const checkpoint = newCheckpoint({ minBatchesToRetain: 5 });
  for (let run = 0; run < 12; run++) {
    await churn(checkpoint, 25 * run + 1, 25 * run + 25);
    expect(checkpoint.files().length).toBeLessThan(80);
    expect(diskUse(checkpoint)).toBeLessThan(450_000);
  }
  expect(await checkpoint.read(296)).toEqual(stateAfter(296));
});

test.each(['memory', 'rocksdb'])(
  'on %s, a store that is released after every commit is pruned too',
  async (providerClass) => {
    const checkpoint = newCheckpoint({ providerClass, minBatchesToRetain: 2 });
    await using provider = await checkpoint.open();
    // A snapshot opens its file only after the release, or once the release has shown that it waits.
    let released;
    const { open } = fs.promises;
    jest.spyOn(fs.promises, 'open').mockImplementation(async (file, flags) => {
      if (/snapshot.*tmp$/.test(file)) await Promise.race([released.promise, setTimeout(100)]);
      return open(file, flags);
    });
    for (let round = 1; round <= 80; round++) {
      released = {};
      released.promise = new Promise((resolve) => (released.resolve = resolve));
      await commitRound(provider, round);
      await provider.release({});
      released.resolve();
    }
    expect(checkpoint.files('.delta').length).toBeLessThan(80);
    expect(await checkpoint.read()).toEqual(stateAfter(80));
  },
);

test('drop gives the disk back', async () => {
  const checkpoint = newCheckpoint();
  await churn(checkpoint, 1, 10, true);
  {
    await using provider = await checkpoint.open();
    await provider.drop({});
  }
  expect(diskUse(checkpoint)).toBeLessThan(2000);
});

test("a new owner deletes a killed one's temporary files, and nobody else's files", async () => {
  const checkpoint = newCheckpoint();
  await churn(checkpoint, 1, 1);
  const [leftover, note] = [`.9.snapshot.${crypto.randomUUID()}.tmp`, 'notes.txt'].map((name) =>
    path.join(checkpoint.folder, name),
  );
  [leftover, note].forEach((file) => fs.writeFileSync(file, 'x'));
  await churn(checkpoint, 2, 5, true);
  expect([leftover, note].map((file) => fs.existsSync(file))).toEqual([false, true]);
});

describe('an owner that slept while its next number was written and pruned', () => {
  async function asleep() {
    const checkpoint = newCheckpoint({ minBatchesToRetain: 1 });
    const provider = await checkpoint.open();
    await commitRound(provider, 1);
    const store = await provider.getStore({});
    await store.put('round', 'stale');
    return { checkpoint, provider, store };
  }

  test('is fenced, and writes no file', async () => {
    const { checkpoint, provider, store } = await asleep();
    await churn(checkpoint, 2, 8, true);
    const before = checkpoint.files();
    await expect(store.commit()).rejects.toMatchObject({ code: 'FENCED' });
    expect(checkpoint.files()).toEqual(before);
    await provider.close();
  });

  test('is not told that it committed if it slept just before its link, and misleads no reader', async () => {
    const { checkpoint, provider, store } = await asleep();
    await using laggard = await checkpoint.open();
    await laggard.getReadStore({});
    const { link } = fs.promises;
    jest.spyOn(fs.promises, 'link').mockImplementationOnce(async (temporary, file) => {
      const content = fs.readFileSync(temporary);
      await churn(checkpoint, 2, 8, true);
      expect(fs.existsSync(file)).toBe(false);
      fs.writeFileSync(temporary, content);
      return link(temporary, file);
    });
    await expect(store.commit()).rejects.toMatchObject({ code: 'COMMIT_UNKNOWN' });
    await expect(provider.getStore({})).rejects.toMatchObject({ code: 'FENCED' });
    await provider.close();

    expect(await (await laggard.getReadStore({})).get('round')).toBe(8);
    expect(await checkpoint.read()).toEqual(stateAfter(8));
    expect(await laggard.verify({})).toEqual([]);
  });
});

test('a failed snapshot fails no commit, is warned of, and is tried again', async () => {
  const checkpoint = newCheckpoint();
  const { link } = fs.promises;
  const full = Object.assign(new Error('no space'), { code: 'ENOSPC', syscall: 'link' });
  const broken = jest
    .spyOn(fs.promises, 'link')
    .mockImplementation((from, to) => (to.endsWith('.snapshot') ? Promise.reject(full) : link(from, to)));
  const warning = jest.spyOn(process, 'emitWarning').mockImplementation(() => {});
  await churn(checkpoint, 1, 40);
  expect(warning.mock.calls).toEqual([[expect.stringContaining('The disk is full'), 'StatekeepWarning']]);

  broken.mockRestore();
  await churn(checkpoint, 41, 41);
  expect(checkpoint.files('.snapshot')).toHaveLength(1);
});
