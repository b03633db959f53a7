import { execFile } from 'node:child_process';
import { mkdtemp, readFile, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { inspect, promisify } from 'node:util';
import { FaultProxy } from '../faults/proxy';
import { freePorts } from '../servers/ports';
import { describeWithOwnRedis, startOwnRedis } from '../servers/redis';
import { commit, contents, failure, ID, useServer } from './fixture';
import { respFraming } from './resp-framing';

const run = promisify(execFile);
const PASSWORD = 'p@ss/w:rd';
const WRONG = 'hunter2';

describeWithOwnRedis('connecting to Redis', () => {
  const redis = useServer(() => startOwnRedis(`requirepass ${PASSWORD}`));
  const open = (config = {}) => redis.open({ 'redis.password': PASSWORD, ...config });
  const call = (command, ...args) => redis.server.node.call(command, ...args);

  async function expectRefusal(opening, code, message) {
    const error = await opening.catch((error) => error);
    expect(error).toMatchObject(failure(code, message));
    expect(error.message).not.toContain('\n');
    expect(inspect(error, { depth: 9 })).not.toMatch(new RegExp(`${WRONG}|${PASSWORD}`));
  }

  test('a URL and the separate keys name the same state, and a database is apart from the others', async () => {
    const url = `redis://:${encodeURIComponent(PASSWORD)}@${redis.server.node.address}/3`;
    await commit(await redis.openAt({ 'redis.url': url }), { a: 1 });
    expect(await contents(await open({ 'redis.db': '3' }))).toEqual({ a: 1 });
    expect(await contents(await open())).toEqual({});
  });

  test('TLS checks the certificate', async () => {
    const { node } = redis.server;
    const dir = await mkdtemp(join(tmpdir(), 'statekeep-tls-'));
    redis.afterTest(() => rm(dir, { recursive: true }));
    const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key -out cert -subj /CN=test';
    await run('openssl', [...request.split(' '), '-addext', `subjectAltName=IP:${node.host}`], { cwd: dir });
    const [key, ca] = await Promise.all(['key', 'cert'].map((name) => readFile(join(dir, name), 'utf8')));
    await node.machine.shell('printf %s "$1" > tls.pem', key + ca);
    const files = ['tls-cert-file', '../tls.pem', 'tls-key-file', '../tls.pem'];
    await call('config', 'set', ...files, 'tls-auth-clients', 'no', 'tls-port', node.secondPort);

    const secure = { 'redis.url': `rediss://${node.host}:${node.secondPort}`, 'redis.password': PASSWORD };
    await commit(await redis.openAt({ ...secure, 'redis.tls': { ca } }), { a: 1 });
    expect(await contents(await open())).toEqual({ a: 1 });
    await expectRefusal(redis.openAt(secure), 'UNAVAILABLE', /self.signed certificate\. Check redis\.tls/);
  });

  test('a user needs only the documented commands, and one who lacks any changes nothing', async () => {
    const docs = await readFile(join(__dirname, '../../docs/redis.md'), 'utf8');
    const [, rules] = /^ACL SETUSER statekeep on >\S+ (.*)$/m.exec(docs.replaceAll(/\n +/g, ' '));
    await call('acl', 'setuser', 'job', 'on', '>word', ...rules.split(' '));
    const user = { 'redis.username': 'job', 'redis.password': 'word', stateExpirySecs: 60, 'redis.db': 1 };
    const provider = await open(user);
    await commit(provider, { a: 1, b: 1 });
    await provider.transact(ID, (store) => store.remove('b'));

    await call('acl', 'setuser', 'job', '-zadd');
    await expect(commit(provider, { a: 2, c: 2 })).rejects.toMatchObject(failure('UNAVAILABLE', /may not run ZADD/));
    expect(await contents(provider)).toEqual({ a: 1 });
    expect(await provider.verify(ID)).toEqual([]);

    await call('acl', 'setuser', 'job', '+zadd');
    expect(await provider.listStores()).toHaveLength(1);
    await provider.drop(ID);
  });

  test.each([
    [{ 'redis.password': WRONG }, /WRONGPASS.*Check redis\.username and redis\.password/],
    [{ 'redis.password': undefined }, /NOAUTH.*Check redis\.username and redis\.password/],
    [{ 'redis.db': 99 }, /out of range\. Check redis\.db/],
  ])('%j gives its cause', (config, message) => expectRefusal(open(config), 'UNAVAILABLE', message));

  test.each([
    [PASSWORD, /cluster support disabled/],
    [WRONG, /WRONGPASS/],
  ])('a server that is taken for a cluster gives its cause', async (password, message) => {
    const opening = redis.openAt({ redis: { cluster: redis.server.node.address, password } });
    await expectRefusal(opening, 'UNAVAILABLE', message);
  });

  test.each([
    ['server', (address) => ({ url: `redis://:${WRONG}@${address}` }), /ECONNREFUSED/],
    ['cluster', (address) => ({ cluster: address, password: WRONG }), /Cluster/],
    ['Sentinel', (address) => ({ sentinels: address, masterName: 'm', sentinelPassword: WRONG }), /Sentinels/],
  ])('an unreachable %s is named, without waiting for timeoutMs', async (_, settingsFor, message) => {
    const address = `127.0.0.1:${await freePorts(1)}`;
    const opening = redis.openAt({ redis: settingsFor(address), timeoutMs: 3_600_000 });
    await expectRefusal(opening, 'UNAVAILABLE', message);
    await expect(opening).rejects.toThrow(new RegExp(`at ${address} failed: .*Check its address`));
  });

  test('a server that accepts and says nothing times out', async () => {
    const proxy = await FaultProxy.start(redis.server.node, respFraming);
    redis.afterTest(() => proxy.close());
    proxy.onMessage = () => 'stall';
    const opening = open({ 'redis.host': proxy.host, 'redis.port': proxy.port, timeoutMs: 300 });
    await expectRefusal(opening, 'UNAVAILABLE', /300 ?ms\. Check its address/);
  });

  test('close settles a call that waits to be sent again', async () => {
    const config = { 'redis.password': PASSWORD, timeoutMs: 3_600_000 };
    const { proxy, provider } = await redis.openThroughProxy(redis.server.node, config);
    const outage = proxy.inject('outage', () => true);
    const reading = provider.listStores().catch((error) => error);
    await outage;
    // ioredis sets unanswered commands aside once it starts to reconnect, and forgets them if it is closed then.
    const reconnecting = proxy.inject('stall', () => true);
    proxy.reopen();
    await reconnecting;
    await provider.close();
    expect(await reading).toMatchObject({ code: 'STORE_CLOSED' });
  });

  test('a policy that can evict state is refused, unless that is allowed', async () => {
    redis.afterTest(() => call('config', 'set', 'maxmemory-policy', 'noeviction'));
    for (const policy of ['allkeys-lru', 'allkeys-lfu', 'allkeys-random']) {
      await call('config', 'set', 'maxmemory-policy', policy);
      await expectRefusal(open(), 'INVALID_CONFIG', new RegExp(`${policy}.*noeviction.*redis\\.allowEviction`));
    }
    await commit(await open({ 'redis.allowEviction': 'true' }), { a: 1 });
    await call('config', 'set', 'maxmemory-policy', 'volatile-lru');
    expect(await contents(await open())).toEqual({ a: 1 });
  });

  test('a process ends by itself after close, and after each kind of failure to connect', async () => {
    const dead = `127.0.0.1:${await freePorts(1)}`;
    const live = { url: `redis://${redis.server.node.address}`, password: PASSWORD };
    const all = [live, { ...live, password: WRONG }, { cluster: dead }, { sentinels: dead, masterName: 'm' }];
    const program = `
      const { createProvider } = require('@statekeep/core');
      Promise.allSettled(JSON.parse(process.argv[1]).map(async (redis) =>
        (await createProvider({ providerClass: 'redis', queryName: 'q', timeoutMs: 3600000, redis })).close(),
      )).then((all) => console.log(all.map((one) => one.status).join()));`;
    const output = await run(process.execPath, ['-e', program, JSON.stringify(all)], {
      cwd: __dirname,
      timeout: 50_000,
    });
    expect(output).toEqual({
      stdout: 'fulfilled,rejected,rejected,rejected\n',
      stderr: expect.stringMatching(/^.*appendonly no.*\n.*trace-warnings.*\n$/),
    });
  });
});
