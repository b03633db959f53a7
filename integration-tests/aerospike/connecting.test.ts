import { execFile } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { promisify } from 'node:util';
import { createProvider } from '@statekeep/core';
import Aerospike from 'aerospike';
import { describeWithAerospike, startAerospike } from '../servers/aerospike';
import { configFor } from '../servers/aerospike-node';
import { freePorts } from '../servers/ports';

const LOGIN = { 'aerospike.user': 'keeper', 'aerospike.password': 'hunter2', stateId: 'state' };

Aerospike.setDefaultLogging({ level: Aerospike.log.OFF });

/** Commits in a process that has to end by itself, and returns all that it printed. */
async function runProgram(config) {
  const script = `require('@statekeep/core').createProvider(JSON.parse(process.argv[1]))
    .then((provider) => provider.transact({}, (store) => store.put(1, 1)).then(() => provider.close()))
    .then(() => console.log('committed'), (error) => console.log(error.code, error.message, '\\n', error.cause))`;
  const options = { cwd: __dirname, timeout: 50_000 };
  const { stdout, stderr } = await promisify(execFile)(
    process.execPath,
    ['-e', script, JSON.stringify(config)],
    options,
  );
  return stderr + stdout;
}

describe('the real Aerospike client, with no server', () => {
  async function expectOneLineCause(port) {
    const output = await runProgram({ ...configFor({ host: '127.0.0.1', port }), ...LOGIN });
    expect(output).toMatch(
      new RegExp(`^UNAVAILABLE Cannot connect to Aerospike at 127.0.0.1:${port}: .*aerospike.port. \n`),
    );
    expect(output).not.toContain('hunter2');
  }

  test('a closed port gives a one-line cause, and lets the process end', async () => {
    await expectOneLineCause((await freePorts(1))[0]);
  });

  test('so does a port that accepts and stays silent', async () => {
    const silent = createServer((socket) => socket.resume().on('error', () => socket.destroy()));
    await once(silent.listen(0, '127.0.0.1'), 'listening');
    await expectOneLineCause(silent.address().port).finally(() => silent.close());
  });
});

describeWithAerospike('connecting to Aerospike', () => {
  let server;
  beforeAll(async () => (server = await startAerospike()));
  afterAll(() => server?.stop());

  const connect = (copy, more = {}) =>
    copy.connect({ hosts: `${server.host}:${server.port}`, useAlternateAccessAddress: true, ...more });

  test('a program ends by itself once it has closed its provider', async () => {
    expect(await runProgram({ ...server.config, stateId: randomUUID() })).toBe('committed\n');
  });

  test('a wrong namespace is refused with the right ones', async () => {
    await expect(createProvider({ ...server.config, 'aerospike.namespace': 'nope', stateId: 's' })).rejects.toThrow(
      new RegExp(`no namespace nope.*${server.config['aerospike.namespace']}`),
    );
  });

  test("a user's own client works whatever its defaults, and stays open", async () => {
    const client = await connect(Aerospike, {
      policies: { batchWrite: { exists: Aerospike.policy.exists.CREATE, ttl: 1 }, batchParentWrite: { maxRetries: 5 } },
    });
    try {
      const aerospike = { client, namespace: server.config['aerospike.namespace'] };
      const config = { providerClass: 'aerospike', aerospike, stateId: randomUUID() };
      for (const expected of [undefined, 1, 2]) {
        await using provider = await createProvider(config);
        await provider.transact({}, async (store) => {
          expect(await store.get('count')).toBe(expected);
          await store.put('count', (expected ?? 0) + 1);
        });
      }
      expect(client.isConnected()).toBe(true);
    } finally {
      client.close();
    }
  });

  test("a user's client that is closed before its provider gives an error at once, not a crash", async () => {
    const client = await connect(Aerospike);
    const aerospike = { client, namespace: server.config['aerospike.namespace'] };
    await using provider = await createProvider({ providerClass: 'aerospike', aerospike, stateId: randomUUID() });
    client.close();
    await expect(provider.listStores()).rejects.toThrow('aerospike.client was closed');
    await expect(provider.getStore({})).rejects.toThrow('aerospike.client was closed');
  });

  test('another copy of the client, as each Jest test file has, works beside a provider', async () => {
    await using provider = await createProvider({ ...server.config, stateId: randomUUID() });
    let copy;
    jest.isolateModules(() => (copy = jest.requireActual('aerospike')));
    expect(copy).not.toBe(Aerospike);
    const client = await connect(copy);
    const key = new copy.Key(server.config['aerospike.namespace'], 'other', 1);
    expect(await client.exists(key).finally(() => client.close())).toBe(false);
    await provider.transact({}, (store) => store.put(1, 1));
    expect(await provider.listStores()).toHaveLength(1);
  });

  test('the words of a cluster that is not stable are never taken for its key', async () => {
    const client = await connect(Aerospike);
    const aerospike = { client, namespace: server.config['aerospike.namespace'] };
    try {
      await using provider = await createProvider({
        providerClass: 'aerospike',
        aerospike,
        stateId: randomUUID(),
        timeoutMs: 2000,
      });
      await provider.transact({}, (store) => store.put(1, 1));
      // A size that it does not have gets the error that it gives while it rebalances.
      const infoAny = client.infoAny.bind(client);
      client.infoAny = (request, policy) => infoAny(`${request};size=99`, policy);
      const read = async () => (await provider.getReadStore({})).get(2);
      await expect(read()).rejects.toThrow('(status 7)');
    } finally {
      client.close();
    }
  });

  test('sets keep the same state apart, up to the longest name', async () => {
    const config = { ...server.config, stateId: randomUUID() };
    await using first = await createProvider({ ...config, 'aerospike.set': `${'s'.repeat(62)}1` });
    await using second = await createProvider({ ...config, 'aerospike.set': `${'s'.repeat(62)}2` });
    await first.transact({}, (store) => store.put(1, 1));
    expect([(await first.listStores()).length, (await second.listStores()).length]).toEqual([1, 0]);
  });

  test('hundreds of stores commit at once', async () => {
    await using provider = await createProvider({ ...server.config, stateId: randomUUID() });
    const ids = Array.from({ length: 300 }, (_, partitionId) => ({ partitionId }));
    await Promise.all(ids.map((id) => provider.transact(id, (store) => store.put('id', id.partitionId))));
    const read = async (id) => {
      for await (const [, value] of (await provider.getReadStore(id)).iterator()) return { partitionId: value };
    };
    expect(await Promise.all(ids.map(read))).toEqual(ids);
    expect(await provider.listStores()).toHaveLength(300);
  });
});
