import { execFile } from 'node:child_process';
import { promises as fs } from 'node:fs';
import { promisify } from 'node:util';
import { newCheckpoint } from '../../checkpoint/test/rig';

afterEach(() => jest.restoreAllMocks());

test.each(['memory', 'rocksdb'])(
  '300 partitions on %s commit and reopen with 256 open files',
  async (providerClass) => {
    const { config } = newCheckpoint({ providerClass });
    const script = `(async () => {
    for (let round = 0; round < 2; round++) {
      const provider = await require('@statekeep/core').createProvider(${JSON.stringify(config)});
      const add = async (store) => { const n = (await store.get('n')) ?? 0; await store.put('n', n + 1); return n + 1; };
      const counts = await Promise.all(Array.from({ length: 300 }, (_, partitionId) => provider.transact({ partitionId }, add)));
      console.log(counts.reduce((a, b) => a + b));
      await provider.close();
    }
  })()`;
    const command = ['-c', 'ulimit -n 256 && exec "$0" -e "$1"', process.execPath, script];
    expect(await promisify(execFile)('sh', command, { cwd: __dirname })).toEqual({ stdout: '300\n600\n', stderr: '' });
  },
);

test.each([
  ['EMFILE', 'open', 'memory'],
  ['ENFILE', 'readdir', 'memory'],
  ['EMFILE', 'mkdir', 'rocksdb'],
])('%s from %s on %s is blamed on the limit of open files', async (code, call, providerClass) => {
  const { open } = newCheckpoint({ providerClass });
  if (call === 'mkdir') {
    await using earlier = await open({ providerClass: 'memory' });
    await earlier.transact({}, (store) => store.put(1, 1));
  }
  await using provider = await open();
  jest.spyOn(fs, call).mockRejectedValue(Object.assign(new Error(code), { code }));
  const error = await provider.getStore({}).catch((error) => error);
  expect(error).toMatchObject({ code: 'UNAVAILABLE', message: expect.stringContaining('ulimit -n') });
  expect(error.message).not.toMatch(/may write|free space/);
});
