import { execFile } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { promisify } from 'node:util';
import { commitRound, newCheckpoint, stateAfter } from './rig';

const ID = {};

afterEach(() => jest.restoreAllMocks());

async function dropAndRelease(provider) {
  await provider.drop(ID);
  await provider.release(ID);
}

/** Holds the next call of `method` on a path that matches, until `resume` is called. */
function stall(method, pattern) {
  const original = fs.promises[method];
  let resume;
  const resumed = new Promise((resolve) => (resume = resolve));
  const reached = new Promise((arrive) => {
    let armed = true;
    jest.spyOn(fs.promises, method).mockImplementation(async (file, ...rest) => {
      if (armed && pattern.test(file)) {
        armed = false;
        arrive();
        await resumed;
      }
      return original(file, ...rest);
    });
  });
  return { reached, resume };
}

describe.each(['memory', 'rocksdb'])('on %s, a dropped store', (providerClass) => {
  test.each(['release', 'close'])(
    'that had one provider leaves no folder after %s, and can start again',
    async (end) => {
      const { open, folder, read } = newCheckpoint({ providerClass });
      await using provider = await open();
      await commitRound(provider, 1);
      await provider.release(ID);
      await commitRound(provider, 2);
      await using reader = await open();
      expect(await (await reader.getReadStore(ID)).get('round')).toBe(2);
      await provider.drop(ID);
      await provider[end](ID);
      expect(fs.readdirSync(path.dirname(folder))).toEqual([]);

      await using next = await open();
      await commitRound(next, 3);
      expect([await read(1), await next.verify(ID)]).toEqual([stateAfter(3), []]);
      expect(await (await reader.getReadStore(ID)).get('round')).toBe(3);
    },
  );

  test('that had an earlier owner keeps two small files, which fence it', async () => {
    const { open, files } = newCheckpoint({ providerClass });
    await using earlier = await open();
    for (const round of [1, 2, 3]) await commitRound(earlier, round);
    const store = await earlier.getStore(ID);
    await using provider = await open();
    await dropAndRelease(provider);
    await dropAndRelease(provider);
    expect(files().map((file) => fs.statSync(file).size < 1024)).toEqual([true, true]);
    await expect(store.commit()).rejects.toMatchObject({ code: 'FENCED' });
  });
});

describe.each(['open', 'link'])('a takeover that stalls at %s while the store is erased and made again', (method) => {
  test.each(['before its first write', 'before the drop', 'after the drop'])(
    'loses nothing, if it began %s',
    async (when) => {
      const { open, read } = newCheckpoint({ providerClass: 'memory' });
      await using provider = await open();
      await using late = await open();
      if (when !== 'before its first write') for (const round of [1, 2, 3, 4, 5]) await commitRound(provider, round);
      if (when === 'after the drop') {
        await provider.drop(ID);
        await provider.doMaintenance();
      }
      const { reached, resume } = stall(method, /\.delta\..*tmp$/);
      const takeover = late.getStore(ID);
      await reached;
      await dropAndRelease(provider);
      await commitRound(provider, 6);
      resume();
      expect(await (await takeover).get('round')).toBe(6);
      expect([await read(), await late.verify(ID)]).toEqual([stateAfter(6), []]);
    },
  );
});

test('a takeover that slips in during the erasure cannot hide a log that is started afterwards', async () => {
  const { open, read } = newCheckpoint({ providerClass: 'memory' });
  await using provider = await open();
  await using late = await open();
  for (const round of [1, 2, 3]) await commitRound(provider, round);
  const erasing = stall('unlink', /\d\.snapshot$/);
  const erased = dropAndRelease(provider);
  await erasing.reached;
  const linking = stall('link', /\.delta\..*tmp$/);
  const takeover = late.getStore(ID);
  await linking.reached;
  erasing.resume();
  await erased;
  await commitRound(provider, 4);
  linking.resume();
  expect(await (await takeover).get('round')).toBe(4);
  expect([await read(), await late.verify(ID)]).toEqual([stateAfter(4), []]);
});

test('a takeover that lands during the erasure keeps its commits', async () => {
  const { open, read } = newCheckpoint({ providerClass: 'memory' });
  await using provider = await open();
  await using next = await open();
  await commitRound(provider, 1);
  const { reached, resume } = stall('unlink', /\d\.snapshot$/);
  const erased = dropAndRelease(provider);
  await reached;
  await commitRound(next, 2);
  resume();
  await erased;
  await commitRound(next, 3);
  expect([await read(1), await read(2), await next.verify(ID)]).toEqual([stateAfter(2), stateAfter(3), []]);
});

test('an erasure that is cut short leaves a whole, empty store', async () => {
  const { open, files, read } = newCheckpoint({ providerClass: 'memory' });
  await using provider = await open();
  await commitRound(provider, 1);
  await provider.drop(ID);
  await provider.doMaintenance();
  const { unlink } = fs.promises;
  jest
    .spyOn(fs.promises, 'unlink')
    .mockImplementation((file) => (file.endsWith('.delta') ? Promise.reject(new Error('EIO')) : unlink(file)));
  await provider.release(ID);
  jest.restoreAllMocks();
  expect([files().length, await read(), await provider.verify(ID)]).toEqual([1, {}, []]);
  await commitRound(provider, 2);
  expect(await read()).toEqual(stateAfter(2));
});

test.each([
  ['memory', { providerClass: 'memory' }],
  ['memory with a checkpoint', newCheckpoint({ providerClass: 'memory' }).config],
  ['RocksDB', newCheckpoint({ providerClass: 'rocksdb' }).config],
])('on %s, no object of a dropped and released store stays in the heap', async (_, config) => {
  const script = `(async () => {
    const provider = await require('@statekeep/core').createProvider(${JSON.stringify(config)});
    for (let i = 0; i < 40; i++) {
      const id = { storeName: 'passing' + i };
      for (const value of [1, 2]) await provider.transact(id, (store) => store.put('key', value));
      await provider.drop(id);
      await provider.release(id);
    }
    // These push the last writes out of what RocksDB's copy holds back.
    for (let i = 0; i < 70; i++) await provider.transact({}, (store) => store.put('key', i));
    await provider.listStores();
    const { strings } = JSON.parse(await require('node:stream/consumers').text(require('node:v8').getHeapSnapshot()));
    console.log(new Set(strings.flatMap((text) => /passing\\d+/.exec(text)?.[0] ?? [])).size);
    await provider.close();
  })()`;
  const { stdout } = await promisify(execFile)(process.execPath, ['-e', script], { cwd: __dirname });
  // V8's own caches may hold the last name or two.
  expect(Number(stdout)).toBeLessThanOrEqual(2);
});

test.each(['memory', 'rocksdb'])(
  'on %s, a reader of an erased store gets no value of the next one',
  async (providerClass) => {
    const { open } = newCheckpoint({ providerClass });
    await using provider = await open();
    await using reader = await open();
    for (const round of [1, 2, 3]) await commitRound(provider, round);
    const store = await reader.getReadStore(ID, 1);
    await dropAndRelease(provider);
    // These deltas have their history at the same offsets as the erased ones.
    for (const round of [4, 5, 6]) await commitRound(provider, round);
    await expect(store.get('round')).rejects.toMatchObject({ code: 'VERSION_NOT_FOUND' });
  },
);

test('verify takes an erasure for no damage', async () => {
  const { open } = newCheckpoint({ providerClass: 'memory' });
  await using provider = await open();
  await using reader = await open();
  for (const round of [1, 2, 3]) await commitRound(provider, round);
  const { reached, resume } = stall('open', /2\.delta$/);
  const findings = reader.verify(ID);
  await reached;
  await dropAndRelease(provider);
  resume();
  expect(await findings).toEqual([]);
});

describe.each([
  ['before', false],
  ['after', true],
])('a takeover with no second look, as in release 0.1.0, that began %s the drop', (_, dropped) => {
  test.each([1, 4, 6])('is refused as the end of a new log of %i commits', async (commits) => {
    const { open, read } = newCheckpoint({ providerClass: 'memory' });
    await using provider = await open();
    await using late = await open();
    for (const round of [1, 2, 3, 4, 5, 6]) await commitRound(provider, round);
    if (dropped) await provider.drop(ID).then(() => provider.doMaintenance());
    const { link } = fs.promises;
    let stray;
    jest.spyOn(fs.promises, 'link').mockImplementationOnce(async (temporary, file) => {
      const content = fs.readFileSync(temporary);
      await dropAndRelease(provider);
      for (let round = 1; round <= commits; round++) await commitRound(provider, 10 + round);
      fs.writeFileSync(temporary, content);
      return link(temporary, (stray = file));
    });
    await expect(late.getStore(ID)).rejects.toMatchObject({ code: 'UNAVAILABLE' });

    const refusal = { code: 'CORRUPT', message: expect.stringContaining(`${stray} does not follow`) };
    await expect(read()).rejects.toMatchObject(refusal);
    await expect(late.getStore(ID)).rejects.toMatchObject(refusal);
    fs.rmSync(stray);
    expect(await read()).toEqual(stateAfter(10 + commits));
  });
});
