import fs from 'node:fs';
import { setImmediate } from 'node:timers/promises';
import { newCheckpoint } from './rig';

const KIB = 1024;
const OTHER = { storeName: 'other' };

afterEach(() => jest.restoreAllMocks());

/** Calls `beforePiece` with the file's name each time that a snapshot is about to write, and waits for it. */
function interceptSnapshots(beforePiece) {
  const { open } = fs.promises;
  jest.spyOn(fs.promises, 'open').mockImplementation(async (file, flags) => {
    const handle = await open(file, flags);
    if (!/snapshot.*tmp$/.test(file)) return handle;
    const write = handle.writeFile.bind(handle);
    handle.writeFile = async (piece) => (await beforePiece(file), write(piece));
    return handle;
  });
}

test('a store that is always due a snapshot lets another have its turn, and doMaintenance too', async () => {
  await using provider = await newCheckpoint({ minBatchesToRetain: 1 }).open();
  const fill = (id) => provider.transact(id, (store) => store.put('a', 'x'.repeat(2048 * KIB)));
  const taken = [];
  let maintaining;
  const done = new Promise((resolve) => {
    interceptSnapshots(async (file) => {
      if (taken.includes(file)) return;
      taken.push(file);
      if (taken.length === 1) await fill(OTHER);
      if (taken.length === 2) maintaining = provider.doMaintenance().then(() => taken.length);
      if (taken.length >= 12) return resolve();
      // A store that starts again from nothing is due at once.
      if (file.includes('default')) await (await provider.getStore({}, 0, { rewind: true })).commit();
    });
  });
  await fill({});
  await done;
  expect(taken[1]).toContain('other');
  expect(await maintaining).toBeLessThan(8);
});

test.each([
  ['above all others', {}],
  ['just ahead of it', { z: 0 }],
])('a snapshot ends although keys are added %s faster than it reads', async (_, last) => {
  const checkpoint = newCheckpoint({ minBatchesToRetain: 1 });
  await using provider = await checkpoint.open();
  let count = 0;
  const append = () =>
    provider.transact({}, (store) =>
      store.putMany([
        ...Object.entries(last),
        ...Array.from({ length: 20 }, () => [`k${1e6 + count++}`, 'x'.repeat(50 * KIB)]),
      ]),
    );
  // Each piece of half a megabyte waits until a commit of a whole one has its file.
  let writing = true;
  interceptSnapshots(async () => {
    const files = checkpoint.files('.delta').length;
    for (const end = Date.now() + 200; writing && checkpoint.files('.delta').length === files && Date.now() < end;)
      await setImmediate();
  });
  let commits = 0;
  do await append();
  while (checkpoint.files('.snapshot').length === 0 && ++commits < 40);
  writing = false;
  expect(commits).toBeLessThan(40);
  await provider.close();
  expect(Object.keys(await checkpoint.read())).toHaveLength(count + Object.keys(last).length);
});
