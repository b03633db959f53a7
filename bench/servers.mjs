import { spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { freePorts } from '../integration-tests/servers/ports.js';
import { withFolder } from './measure.mjs';

// A rewrite would fork a child that outlives the server. Without one, the file of a run stays under 2 GB.
const DURABLE = ['--save', '', '--appendonly', 'yes', '--appendfsync', 'always', '--auto-aof-rewrite-percentage', '0'];

/** Runs `use` with the config of a new `redis-server` on loopback. It syncs every write, for us and for the peers alike. */
export const withRedis = (use) => withFolder((folder) => withRedisIn(folder, use));

async function withRedisIn(folder, use) {
  const [port] = await freePorts(1);
  const server = spawn('redis-server', ['--bind', '127.0.0.1', '--port', port, '--dir', folder, ...DURABLE]);
  await new Promise((resolve, reject) => {
    server.on('error', (cause) => reject(new Error('The Redis benchmarks need redis-server on the PATH.', { cause })));
    server.on('exit', () => reject(new Error('redis-server did not start.')));
    server.stdout.on('data', (text) => String(text).includes('Ready to accept') && resolve());
  });
  try {
    return await use({ providerClass: 'redis', 'redis.host': '127.0.0.1', 'redis.port': port });
  } finally {
    server.kill('SIGKILL');
    await once(server, 'exit');
  }
}

/** Runs `use` with the config of a new set on the server at `STATEKEEP_AEROSPIKE_ADDRESS`, and truncates that set afterwards. */
export async function withAerospike(use) {
  const [host, port] = process.env.STATEKEEP_AEROSPIKE_ADDRESS.split(':');
  const [namespace, set] = ['test', `bench-${randomUUID().slice(0, 8)}`];
  try {
    return await use({
      providerClass: 'aerospike',
      'aerospike.host': host,
      'aerospike.port': port,
      'aerospike.namespace': namespace,
      'aerospike.set': set,
    });
  } finally {
    const { default: Aerospike } = await import('aerospike');
    const client = await Aerospike.connect({ hosts: `${host}:${port}` });
    await client.truncate(namespace, set, 0);
    client.close();
  }
}
