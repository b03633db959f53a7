import fs from 'node:fs';
import { decodeStored } from '../../core/src/versions/head';
import { ALL_KEYS } from '../../core/src/versions/view';
import { newCheckpoint } from './rig';

afterEach(() => jest.restoreAllMocks());

/** Each piece of a snapshot waits for a commit, which changes keys on both sides of it. The nth such commit is at second n. */
async function snapshotAmidCommits(config = {}) {
  let overlaps = 0;
  const checkpoint = newCheckpoint({ minBatchesToRetain: 1, clock: () => 1000 * overlaps, ...config });
  const state = Object.fromEntries(Array.from({ length: 1000 }, (_, i) => [`k${i}`, 0]));
  await using provider = await checkpoint.open();
  await provider.transact({}, (store) => store.putMany(Object.entries(state)));

  const { open } = fs.promises;
  const finished = new Promise((resolve) => {
    jest.spyOn(fs.promises, 'open').mockImplementation(async (file, flags) => {
      const handle = await open(file, flags);
      if (!/snapshot.*tmp$/.test(file) || overlaps > 0) return handle;
      const [write, close] = [handle.writeFile.bind(handle), handle.close.bind(handle)];
      handle.close = () => close().then(resolve);
      handle.writeFile = async (piece) => {
        await provider.transact({}, async (store) => {
          overlaps++;
          for (const key of [`a${overlaps}`, 'k0', 'k999']) await store.put(key, (state[key] = overlaps));
          for (const key of [`k${overlaps}`, `k${990 - overlaps}`]) await (delete state[key], store.remove(key));
        });
        return write(piece);
      };
      return handle;
    });
  });
  await provider.transact({}, (store) => store.put('z', (state.z = 'z'.repeat(2 ** 20))));
  await finished;
  await provider.close();

  expect(overlaps).toBeGreaterThan(3);
  fs.rmSync(checkpoint.files('.delta')[0]);
  return { checkpoint, state, overlaps };
}

test('a snapshot that overlaps commits gives the exact state', async () => {
  const { checkpoint, state } = await snapshotAmidCommits();
  expect(await checkpoint.read()).toEqual(state);
});

test.each(['memory', 'rocksdb'])('%s makes the exact expiry index from such a snapshot', async (providerClass) => {
  const { checkpoint, state, overlaps } = await snapshotAmidCommits({ stateExpirySecs: 100, strictExpire: true });
  await using provider = await checkpoint.open({ providerClass });
  for (let second = 0; second <= overlaps; second++) {
    const swept = [];
    const store = await provider.getStore({}, undefined, { now: 1000 * (100 + second) });
    await store.commit({ onExpire: (key) => swept.push(key) });
    expect(swept.sort()).toEqual(
      Object.keys(state)
        .filter((key) => (Number(state[key]) || 0) === second)
        .sort(),
    );
  }
  const { generation } = decodeStored(await provider.backend.head('0-0-default'));
  const index = { store: '0-0-default', generation, table: 'expiry' };
  expect((await provider.backend.scan(index, { ...ALL_KEYS, limit: 10 })).rows).toEqual([]);
});
