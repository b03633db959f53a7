import { once } from 'node:events';
import { createServer } from 'node:net';
import path from 'node:path';
import { flagsOf, launch } from '../../packages/tools/test/command';
import { expectDemoTable } from '../../packages/tools/test/demo-table';
import { newPath } from '../../packages/tools/test/rig';
import { describeWithAerospike, startAerospike } from '../servers/aerospike';
import { configFor } from '../servers/aerospike-node';
import { freePorts } from '../servers/ports';
import { describeWithRedis, startRedis } from '../servers/redis';

const TIMEOUT_MS = 180_000;

const demo = (config, folder = path.dirname(newPath())) => launch(['demo', ...flagsOf('--conf', config)], folder).ended;

describe("the demo's table", () => {
  let table;
  beforeAll(async () => (table = (await demo({ providerClass: 'memory' })).stdout), TIMEOUT_MS);

  function testSameOn(start) {
    test(
      'is the same, byte for byte, and again on a second run',
      async () => {
        const server = await start();
        const folder = path.dirname(newPath());
        const twice = async () => [await demo(server.config, folder), await demo(server.config, folder)];
        expect(await twice().finally(() => server.stop?.())).toMatchObject(Array(2).fill({ status: 0, stdout: table }));
      },
      TIMEOUT_MS,
    );
  }

  test('is right in memory', () => expectDemoTable(table));
  describe('on RocksDB', () => testSameOn(() => ({ config: { providerClass: 'rocksdb' } })));
  describeWithRedis('on Redis', () => testSameOn(startRedis));
  describeWithAerospike('on Aerospike', () => testSameOn(startAerospike));
});

describe('the demo gives a one-line cause with no secret, and does not wait for timeoutMs', () => {
  const host = '127.0.0.1';
  const aerospikeAt = (port) => ({
    ...configFor({ host, port }),
    'aerospike.user': 'keeper',
    'aerospike.password': 'hunter2',
  });
  const redisAt = (port) => ({ providerClass: 'redis', 'redis.url': `redis://:hunter2@${host}:${port}` });

  async function expectCause(config, cause) {
    const { status, stdout, stderr } = await demo({ ...config, timeoutMs: 3_600_000 });
    expect([status, stdout, stderr]).toEqual([1, '', expect.stringMatching(`^statekeep: .*${cause}.*\n$`)]);
    expect(stderr).not.toContain('hunter2');
  }

  test.each([
    ['Redis', redisAt],
    ['Aerospike', aerospikeAt],
  ])('when the port of %s is closed', async (name, configAt) => {
    const [port] = await freePorts(1);
    await expectCause(configAt(port), `${name} at ${host}:${port}`);
  });

  // The Community edition has no logins, so the real client talks to a fake of the Enterprise edition's refusal.
  test('when a fake Aerospike server refuses the password', async () => {
    const [ADMIN_MESSAGE, INVALID_CREDENTIAL] = [2, 65];
    const refusal = Buffer.from([2, ADMIN_MESSAGE, 0, 0, 0, 0, 0, 16, 0, INVALID_CREDENTIAL, ...Array(14).fill(0)]);
    const fake = createServer((socket) => socket.on('error', () => undefined).once('data', () => socket.end(refusal)));
    await once(fake.listen(0, host), 'listening');
    await expectCause(aerospikeAt(fake.address().port), 'status 65.*aerospike.password').finally(() => fake.close());
  });
});
