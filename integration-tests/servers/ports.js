// Ports for servers that cannot pick their own. It is JavaScript so that the benchmarks can use it too.
const { randomInt } = require('node:crypto');
const { createServer } = require('node:net');

// Both ranges lie below the ports that the system hands out, so no connection takes one before its server starts.
const FIRST = 20_000;
const COUNT = 6000;

function listen(port) {
  return new Promise((resolve, reject) => {
    const server = createServer().unref();
    server.on('error', (error) => (error.code === 'EADDRINUSE' ? resolve(undefined) : reject(error)));
    server.listen(port, '127.0.0.1', () => resolve(server));
  });
}

/**
 * Makes a port this process's until it ends, by listening on the port's twin in the second range.
 * That the port itself is free says too little: its server may be restarting, or in another network namespace.
 */
async function reservePort(port) {
  if ((await listen(port + COUNT)) === undefined) return false;
  const probe = await listen(port);
  if (probe !== undefined) await new Promise((resolve) => probe.close(resolve));
  return probe !== undefined;
}

/** Ports that nothing listens on, and that no other call returns, in any process. */
async function freePorts(count) {
  const ports = [];
  for (let tried = 0, start = randomInt(COUNT); ports.length < count; tried++) {
    if (tried === COUNT) throw new Error(`The ports from ${FIRST} to ${FIRST + COUNT - 1} are all taken.`);
    const port = FIRST + ((start + tried) % COUNT);
    if (await reservePort(port)) ports.push(port);
  }
  return ports;
}

module.exports = { freePorts, reservePort };
