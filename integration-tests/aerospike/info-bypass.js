// The client connects, polls and closes with info requests that block its thread, so a proxy on that thread would never
// answer them. This runs in a worker in front of the proxy, and leads connections that start with one past it.
const { connect, createServer } = require('node:net');
const { parentPort } = require('node:worker_threads');

const INFO_REQUEST = 1;

parentPort.on('message', ({ server, proxy, port }) => {
  const front = createServer({ noDelay: true }, (client) => {
    client.on('error', () => client.destroy());
    client.once('data', (data) => {
      const upstream = connect({ ...(data[1] === INFO_REQUEST ? server : proxy), noDelay: true });
      upstream.on('error', () => upstream.destroy()).on('close', () => client.end());
      client.on('close', () => upstream.end());
      upstream.write(data);
      client.pipe(upstream).pipe(client);
    });
  });
  front.listen(0, '127.0.0.1', () => {
    Atomics.store(port, 0, front.address().port);
    Atomics.notify(port, 0);
  });
});
