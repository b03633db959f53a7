import fs from 'node:fs';
import { commitRound, newCheckpoint, stateAfter } from './rig';

afterEach(() => jest.restoreAllMocks());

/** Holds every snapshot at its link until `resume` is called. */
function holdSnapshots() {
  const { link } = fs.promises;
  let resume;
  const gate = new Promise((resolve) => (resume = resolve));
  const held = new Promise((resolve) => {
    jest.spyOn(fs.promises, 'link').mockImplementation(async (from, to) => {
      if (to.endsWith('.snapshot')) await (resolve(), gate);
      return link(from, to);
    });
  });
  return { held, resume };
}

test('a slow snapshot holds up neither commits nor the release of another store', async () => {
  await using provider = await newCheckpoint().open();
  await commitRound(provider, 1);
  const { held, resume } = holdSnapshots();
  const maintaining = provider.doMaintenance();
  await held;
  await commitRound(provider, 2);
  await provider.transact({ partitionId: 1 }, () => {});
  await provider.release({ partitionId: 1 });
  resume();
  await maintaining;
  expect((await provider.versions({})).latest).toBe(2);
});

test('the release of a store does not wait for a snapshot that fell due under this owner', async () => {
  const checkpoint = newCheckpoint();
  await using provider = await checkpoint.open();
  const { held, resume } = holdSnapshots();
  await provider.transact({}, (store) => store.put('key', 'x'.repeat(2 ** 21)));
  await held;
  await provider.release({});
  expect(checkpoint.files('.snapshot')).toEqual([]);
  resume();
});

test('a store can start again in a folder that was emptied after its release', async () => {
  const checkpoint = newCheckpoint();
  // After an earlier owner, a drop leaves the folder.
  await using earlier = await checkpoint.open();
  await (await earlier.getStore({})).abort();
  const provider = await checkpoint.open();
  for (let round = 1; round <= 5; round++) await commitRound(provider, round);
  await provider.drop({});
  await provider.doMaintenance();
  await provider.release({});
  fs.rmSync(checkpoint.folder, { recursive: true });
  await commitRound(provider, 6);
  await provider.close();
  expect(await checkpoint.read()).toEqual(stateAfter(6));
});

test('a reader whose files are pruned under it again and again is not told of damage', async () => {
  const checkpoint = newCheckpoint({ minBatchesToRetain: 1 });
  await using writer = await checkpoint.open();
  let round = 0;
  const overtake = async () => {
    for (let i = 0; i < 3; i++) await commitRound(writer, ++round).then(() => writer.doMaintenance());
  };
  await overtake();
  const { open } = fs.promises;
  jest.spyOn(fs.promises, 'open').mockImplementation(async (file, flags) => {
    if (file.endsWith('.snapshot') && round < 24) await overtake();
    return open(file, flags);
  });
  expect(await checkpoint.read()).toEqual(stateAfter(24));
});

test('a new owner takes over from a writer that wins every race', async () => {
  const checkpoint = newCheckpoint();
  await using busy = await checkpoint.open();
  await using newcomer = await checkpoint.open();
  await commitRound(busy, 0);

  // The newcomer's records, which are the ones with no rows, wait for the writer to commit or to pause.
  const { link, stat } = fs.promises;
  let onProgress = () => {};
  jest.spyOn(fs.promises, 'stat').mockImplementation(async (file) => {
    const found = await stat(file);
    if (file.endsWith('takeover')) onProgress();
    return found;
  });
  jest.spyOn(fs.promises, 'link').mockImplementation(async (from, to) => {
    const isClaim = to.endsWith('.delta') && !fs.readFileSync(from).includes('filler');
    if (isClaim) await new Promise((resolve) => (onProgress = resolve));
    await link(from, to);
    if (!isClaim && to.endsWith('.delta')) onProgress();
  });

  const writing = (async () => {
    for (let round = 1; round < 1000; round++) await commitRound(busy, round);
  })().catch((error) => error.code);
  await newcomer.getStore({});
  expect(await writing).toBe('FENCED');
  expect(checkpoint.files('takeover')).toEqual([]);
});
