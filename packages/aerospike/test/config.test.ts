import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { createProvider } from '@statekeep/core';
import { recordableConfig } from '@statekeep/core/for-packages';
import { useAerospikeDBStateStore } from '../src';
import { FakeClient } from './fake/fake-client';

const BUILD = JSON.stringify(require.resolve('../dist'));

/** Checks the config up to the point of connecting, which a fake client then stands in for. */
function create(aerospike, more = { queryName: 'q' }) {
  return createProvider({ providerClass: 'aerospike', aerospike: { client: new FakeClient(), ...aerospike }, ...more });
}

test.each([
  [{}, 'needs aerospike.namespace'],
  [{ namespace: 'n'.repeat(32) }, 'aerospike.namespace must be 1 to 31'],
  [{ namespace: 'test', set: 's'.repeat(64) }, 'aerospike.set must be 1 to 63'],
  [{ namespace: 'test', set: 'z;b' }, 'aerospike.set must be'],
  [{ namespace: 'test', port: '70000' }, 'aerospike.port must be'],
  [{ namespace: 'test', hots: 'a' }, 'nearest known key is aerospike.host'],
  [{ namespace: 'test', host: 'a' }, 'aerospike.host would have no effect'],
  [{ namespace: 'test', client: Promise.resolve() }, 'must be a connected Aerospike client'],
  [{ namespace: 'test', host: 'me:hunter2@a' }, 'aerospike.host must be'],
  [{ namespace: 'test', options: '{"hunter2' }, 'aerospike.options must be'],
  [{ namespace: 'test', client: undefined, options: { hosts: '127.0.0.1:1' } }, 'Use aerospike.host'],
  [{ namespace: 'test', client: undefined, host: '127.0.0.1', password: 'hunter2' }, 'needs aerospike.user'],
])('refuses %j', async (aerospike, reason) => {
  const error = await create(aerospike).catch((caught) => caught);
  expect(error).toMatchObject({ code: 'INVALID_CONFIG', message: expect.stringContaining(reason) });
  expect(error.message).not.toContain('hunter2');
});

test('replicas that are compared by generation are refused, unless that is allowed', async () => {
  const client = new FakeClient();
  client.facts = 'effective_replication_factor=2;conflict-resolution-policy=generation';
  await expect(create({ client, namespace: 'test' })).rejects.toMatchObject({
    code: 'INVALID_CONFIG',
    message: expect.stringMatching(/last-update-time.*aerospike\.allowStaleReplicas/),
  });
  await (await create({ client, namespace: 'test', allowStaleReplicas: 'true' })).close();
});

test.each([
  ['strong-consistency=true;strong-consistency-allow-expunge=false', /allow-expunge to true/],
  ['strong-consistency=false;disallow-expunge=true', /disallow-expunge to false/],
])('a namespace with %s is refused, since it forbids plain deletes', async (facts, remedy) => {
  const client = new FakeClient();
  client.facts = facts;
  await expect(client.provider()).rejects.toMatchObject({
    code: 'INVALID_CONFIG',
    message: expect.stringMatching(remedy),
  });
  client.facts = 'strong-consistency=true;strong-consistency-allow-expunge=true';
  await (await client.provider()).close();
});

test('state needs a name', async () => {
  await expect(create({ namespace: 'test' }, {})).rejects.toThrow('Set queryName, stateId or aerospike.prefix');
});

test('a checkpoint records where the state is, and no secret', async () => {
  const config = useAerospikeDBStateStore('db', 3100, 'jobs', 'state', 'streams');
  const secrets = { 'aerospike.password': 'hunter2', 'aerospike.options': '{"tls":{"keyfilePassword":"hunter2"}}' };
  expect(await recordableConfig({ ...config, ...secrets })).toEqual({
    providerClass: 'aerospike',
    'aerospike.host': 'db',
    'aerospike.port': 3100,
    'aerospike.prefix': 'jobs',
    'aerospike.namespace': 'state',
    'aerospike.set': 'streams',
  });
});

test('the helper overrides nothing that it was not given', () => {
  expect({ 'aerospike.port': 1, ...useAerospikeDBStateStore('db') }).toEqual({
    providerClass: 'aerospike',
    'aerospike.host': 'db',
    'aerospike.port': 1,
  });
});

test('loading the package loads no native code', () => {
  const script = `require(${BUILD}); console.log(Object.keys(require.cache).filter((file) => /aerospike\\.node$/.test(file)))`;
  expect(execFileSync(process.execPath, ['-e', script], { encoding: 'utf8' })).toBe('[]\n');
});

test('a worker thread gets an error, not a crash', async () => {
  const worker = new Worker(
    `require(${BUILD}).AerospikeStateStoreProvider
      .create({ aerospike: { client: { batchWrite() {} }, namespace: 'test' }, stateId: 's' })
      .catch((error) => require('node:worker_threads').parentPort.postMessage(error.message))`,
    { eval: true },
  );
  expect(await once(worker, 'message')).toEqual([expect.stringContaining('Use the main thread or a child process')]);
});
