import path from 'node:path';
import { Worker } from 'node:worker_threads';
import { describeCommitFaults } from '../faults/commit-faults';
import { describeWithAerospike, startAerospike } from '../servers/aerospike';

/** A message starts with a version, a type, and six bytes that give the length of the rest. */
function framing(data) {
  return data.length < 8 ? undefined : 8 + data.readUIntBE(2, 6);
}

describeWithAerospike('a broken connection to Aerospike', () => {
  let server;
  let bypass;
  beforeAll(async () => {
    server = await startAerospike();
    bypass = new Worker(path.join(__dirname, 'info-bypass.js'));
  });
  afterAll(async () => {
    await bypass?.terminate();
    await server?.stop();
  });

  function configThrough(proxy) {
    const port = new Int32Array(new SharedArrayBuffer(4));
    const addressOf = ({ host, port }) => ({ host, port });
    bypass.postMessage({ server: addressOf(server), proxy: addressOf(proxy), port });
    Atomics.wait(port, 0, 0, 30_000);
    return { ...server.config, 'aerospike.host': '127.0.0.1', 'aerospike.port': port[0] };
  }

  describeCommitFaults('Aerospike', {
    server: () => server,
    configFor: (address) => (address === server ? server.config : configThrough(address)),
    framing,
    timeoutMs: 1500,
  });
});
