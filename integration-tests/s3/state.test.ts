import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { createInterface } from 'node:readline';
import { text } from 'node:stream/consumers';
import { createProvider, type Config, type StateStoreProvider } from '@statekeep/core';
import { describeWithS3 } from '../servers/s3';
import { loseAnswer, type Exchange } from './fault-proxy';
import { useRig } from './rig';

const put = (provider: StateStoreProvider, value: unknown) => provider.transact({}, (store) => store.put('key', value));

async function latest(provider: StateStoreProvider) {
  await using store = await provider.getReadStore({});
  return [store.version, await store.get('key')];
}

describeWithS3('state on S3', () => {
  const rig = useRig();
  let disks: string;
  beforeAll(() => {
    disks = mkdtempSync(path.join(tmpdir(), 'statekeep-s3-'));
  });
  afterAll(() => rmSync(disks, { recursive: true, force: true }));

  const onEmptyDisk = (providerClass: string, more?: Config) =>
    rig.config({ providerClass, 'rocksdb.localDir': mkdtempSync(path.join(disks, 'disk-')), ...more });
  const start = async (providerClass = 'memory', more?: Config) =>
    rig.closeAfter(await createProvider(onEmptyDisk(providerClass, more)));

  test.each([
    ['rocksdb', 'memory'],
    ['memory', 'rocksdb'],
  ])('%s is taken over by %s, from a multipart snapshot and the deltas after it', async (before, after) => {
    const entries = Array.from({ length: 120 }, (_, key) => [key, new Uint8Array(randomBytes(50_000))] as const);
    const first = await start(before);
    await first.transact({}, (store) => store.putMany(entries));
    await first.doMaintenance();
    await put(first, 'last');
    const completed = rig.proxy.seen.filter(({ operation }) => operation === 'complete').map(({ key }) => key);
    expect(completed).toContainEqual(expect.stringMatching(/\.snapshot$/));
    const stale = await first.getStore({});

    const second = await start(after);
    const store = await second.getStore<number | string, Uint8Array>({});
    const values = await store.getMany(entries.map(([key]) => key));
    expect(Buffer.concat(values as Uint8Array[]).equals(Buffer.concat(entries.map(([, value]) => value)))).toBe(true);
    expect(await store.get('key')).toBe('last');
    await expect(stale.commit()).rejects.toMatchObject({ code: 'FENCED' });
    expect(await store.commit()).toBe(3);
    expect(await second.verify({})).toEqual([]);
  });

  test('workers with empty disks take over from a killed one and from a running one', async () => {
    let acknowledged = 0;
    async function startWorker() {
      const child = spawn(
        process.execPath,
        [path.join(__dirname, 'worker.js'), JSON.stringify(onEmptyDisk('rocksdb'))],
        {
          env: process.env,
        },
      );
      const [ended, stderr] = [once(child, 'close'), text(child.stderr)];
      const worker = rig.closeAfter({ stderr, close: async () => void (child.kill('SIGKILL'), await ended) });
      const versions: number[] = [];
      await new Promise((resolve, reject) => {
        createInterface(child.stdout).on('line', (line) => {
          acknowledged = Math.max(acknowledged, Number(line));
          if (versions.push(Number(line)) === 3) resolve(undefined);
        });
        void stderr.then((reason) => reject(new Error(reason)));
      });
      return { ...worker, versions };
    }
    const killed = await startWorker();
    await killed.close();
    const running = await startWorker();
    const last = await startWorker();
    expect(await running.stderr).toBe('FENCED\n');
    await last.close();

    const versions = [killed, running, last].flatMap(({ versions }) => versions);
    expect(versions).toEqual([...new Set(versions)].sort((a, b) => a - b));
    const store = await (await start('rocksdb')).getStore({});
    expect(store.version).toBeGreaterThanOrEqual(acknowledged);
    expect(await store.getMany([0, 9])).toEqual([store.version, store.version]);
  }, 180_000);

  test('a commit whose answer is lost is made once', async () => {
    const provider = await start();
    await put(provider, 1);
    rig.proxy.on('put', loseAnswer, 1);
    await put(provider, 2);
    expect(await latest(await start())).toEqual([2, 2]);
  });

  test('a commit that has been reported as failed cannot land later', async () => {
    const provider = await start();
    await put(provider, 1);
    let delayed: Exchange;
    rig.proxy.on('put', (exchange) => (delayed = exchange).cut(), 1);
    rig.proxy.on('put', ({ refuse }) => refuse(403, 'AccessDenied'), 1);
    await expect(put(provider, 2)).rejects.toMatchObject({ code: 'UNAVAILABLE' });

    expect((await delayed!.forward()).status).toBe(412);
    expect(await latest(await start())).toEqual([1, 1]);
  });

  test('a commit that is cut off from S3 is COMMIT_UNKNOWN, and the next getStore tells', async () => {
    const provider = await start();
    await put(provider, 1);
    await provider.doMaintenance();
    const store = await provider.getStore({});
    const landAndCutOff = (exchange: Exchange) => {
      rig.proxy.on('any', ({ refuse }) => refuse(400, 'ExpiredToken'));
      return loseAnswer(exchange);
    };
    rig.proxy.on('put', landAndCutOff, 1);
    await expect(store.commit()).rejects.toMatchObject({ code: 'COMMIT_UNKNOWN' });
    rig.proxy.heal();
    expect((await provider.getStore({})).commitId).toBe(store.nextCommitId);
  });

  test('a server that ignores conditional writes gets no state', async () => {
    rig.proxy.on('any', ({ headers, pass }) => (delete headers['if-none-match'], pass()));
    await expect((await start()).getStore({})).rejects.toMatchObject({ code: 'INVALID_CONFIG' });
    expect(await rig.keys()).toEqual(['.statekeep-probe']);
  });

  test.each(['memory', 'rocksdb'])('a reader on %s only gets and lists', async (providerClass) => {
    const writer = await start();
    await put(writer, 1);
    await writer.close();
    rig.proxy.drain();

    const reader = await start(providerClass);
    expect(await latest(reader)).toEqual([1, 1]);
    expect(await reader.listStores()).toHaveLength(1);
    expect(await reader.verify({})).toEqual([]);
    await reader.doMaintenance();
    await reader.close();
    expect(new Set(rig.proxy.drain())).toEqual(new Set(['get', 'list']));
  });

  test('a batch and a takeover cost the requests that docs/s3.md gives', async () => {
    const first = await start();
    await put(first, 1);
    await first.doMaintenance();
    rig.proxy.drain();
    const store = await first.getStore({});
    expect(rig.proxy.drain()).toEqual(['get', 'get']);
    await store.putMany(Array.from({ length: 1000 }, (_, key) => [key, key]));
    await store.commit();
    expect(rig.proxy.drain()).toEqual(['get', 'get', 'put', 'get']);

    const second = await start();
    await second.getStore({});
    await second.close();
    const requests = rig.proxy.seen.filter(({ key }) => !key.endsWith('.statekeep-probe'));
    expect(rig.proxy.seen.length - requests.length).toBe(5);
    const [fixed, snapshotReads, deltas] = [14, 1, 1];
    expect(requests).toHaveLength(fixed + snapshotReads + deltas);
  });
});
