import fs from 'node:fs';
import { crc32 } from 'node:zlib';
import { commitRound, flipByte, newCheckpoint, stateAfter } from './rig';

/** Nine versions, and some snapshots. */
async function withHistory(config = {}, snapshotsAfter = [3, 6]) {
  const checkpoint = newCheckpoint(config);
  await using provider = await checkpoint.open();
  for (let round = 1; round <= 9; round++) {
    await commitRound(provider, round);
    if (snapshotsAfter.includes(round)) await provider.doMaintenance();
  }
  return checkpoint;
}

const corrupt = (file) => ({ code: 'CORRUPT', message: expect.stringContaining(file) });

async function verify(checkpoint) {
  await using provider = await checkpoint.open();
  return await provider.verify({});
}

const DAMAGE = {
  flipped: (file) => flipByte(file, 1500),
  'cut short': (file) => fs.truncateSync(file, fs.statSync(file).size - 1),
  emptied: (file) => fs.truncateSync(file),
  removed: (file) => fs.rmSync(file),
};

describe.each(Object.entries(DAMAGE))('a file that is %s', (name, damage) => {
  test.each([
    ['the one before', [3, 6]],
    ['the whole log', [6]],
  ])('if a snapshot, is passed over for %s', async (_, snapshotsAfter) => {
    const checkpoint = await withHistory({}, snapshotsAfter);
    const file = checkpoint.files('.snapshot').at(-1);
    damage(file);
    expect(await checkpoint.read()).toEqual(stateAfter(9));
    expect(await checkpoint.read(2)).toEqual(stateAfter(2));
    expect((await verify(checkpoint)).some((line) => line.includes(file))).toBe(name !== 'removed');
  });

  test('if a delta that the latest version needs, is named, and salvage reads up to it', async () => {
    const checkpoint = await withHistory();
    const file = checkpoint.files('.delta').at(-2);
    damage(file);
    await expect(checkpoint.read()).rejects.toMatchObject(corrupt(file));
    expect(await verify(checkpoint)).toEqual([expect.stringContaining(file)]);
    expect(await checkpoint.read(undefined, { salvage: true })).toEqual(stateAfter(7));
    expect(await checkpoint.read(4, { salvage: true })).toEqual(stateAfter(4));
  });

  test('if a delta that only older versions need, fails only those', async () => {
    const checkpoint = await withHistory();
    const file = checkpoint.files('.delta')[0];
    damage(file);
    expect(await checkpoint.read(2)).toEqual(stateAfter(2));
    // Only the end of the file is cut, and the history lies before that.
    if (name === 'cut short') expect(await checkpoint.read(1)).toEqual(stateAfter(1));
    else await expect(checkpoint.read(1)).rejects.toMatchObject(corrupt(file));
    expect(await verify(checkpoint)).toEqual([expect.stringContaining(file)]);
  });
});

test('with no usable snapshot and a pruned log, the newest snapshot is named', async () => {
  const checkpoint = await withHistory({ minBatchesToRetain: 1 });
  const snapshots = checkpoint.files('.snapshot');
  snapshots.forEach((file) => flipByte(file));
  await expect(checkpoint.read()).rejects.toMatchObject(corrupt(snapshots.at(-1)));
});

test('a writer that meets a damaged snapshot takes a new one, and keeps a sound one to fall back on', async () => {
  const checkpoint = await withHistory({ minBatchesToRetain: 1 });
  flipByte(checkpoint.files('.snapshot').at(-1));
  {
    await using provider = await checkpoint.open();
    await commitRound(provider, 10);
  }
  expect(checkpoint.files('.snapshot')).toHaveLength(3);
  flipByte(checkpoint.files('.snapshot').at(-1));
  expect(await checkpoint.read()).toEqual(stateAfter(10));
});

test('no byte of the last delta can change unnoticed', async () => {
  const checkpoint = newCheckpoint();
  {
    await using provider = await checkpoint.open();
    await provider.transact({}, (store) => store.put('key', 'value'));
  }
  const file = checkpoint.files('.delta').at(-1);
  for (let offset = 0; offset < fs.statSync(file).size; offset += offset < 24 ? 1 : 7) {
    flipByte(file, offset);
    await expect(checkpoint.read()).rejects.toMatchObject(corrupt(file));
    flipByte(file, offset);
  }
});

test('a delta from another checkpoint, or under another number, is refused', async () => {
  const [checkpoint, other] = [await withHistory(), await withHistory()];
  const file = checkpoint.files('.delta').at(-2);
  for (const impostor of [other.files('.delta').at(-2), checkpoint.files('.delta').at(-3)]) {
    fs.copyFileSync(impostor, file);
    await expect(checkpoint.read()).rejects.toMatchObject(corrupt(file));
  }
});

test('a newer format is UNSUPPORTED_FORMAT', async () => {
  const checkpoint = await withHistory();
  const file = checkpoint.files('.delta').at(-1);
  const content = fs.readFileSync(file);
  content.writeUInt32LE(2, 4);
  content.writeUInt32LE(crc32(content.subarray(0, 8)), 8);
  fs.writeFileSync(file, content);
  await expect(checkpoint.read()).rejects.toMatchObject({
    code: 'UNSUPPORTED_FORMAT',
    message: expect.stringContaining(file),
  });
});

test('salvage changes nothing', async () => {
  const checkpoint = await withHistory();
  const before = checkpoint.files();
  await using provider = await checkpoint.open({ salvage: true });
  await expect(commitRound(provider, 10)).rejects.toThrow('can only be read');
  expect(checkpoint.files()).toEqual(before);
});

test('drop cures a damaged store', async () => {
  const checkpoint = await withHistory();
  flipByte(checkpoint.files('.delta').at(-2));
  {
    await using provider = await checkpoint.open();
    await provider.drop({});
    await commitRound(provider, 1);
  }
  expect(await checkpoint.read()).toEqual(stateAfter(1));
  expect(await verify(checkpoint)).toEqual([]);
});

test('the loss of an old delta does not stop commits, however large their metadata', async () => {
  const checkpoint = newCheckpoint({ minBatchesToRetain: 6 });
  await using provider = await checkpoint.open();
  for (let round = 1; round <= 12; round++) {
    await provider.transact({}, (store) => store.commit({ metadata: 'm'.repeat(5000) }));
    await provider.doMaintenance();
    if (round === 5)
      checkpoint
        .files('.delta')
        .slice(0, -1)
        .forEach((file) => fs.rmSync(file));
  }
  expect(await provider.versions({})).toEqual({ earliest: 7, latest: 12 });
});
