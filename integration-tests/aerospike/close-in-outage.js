// Closes a provider and is then busy for a while, in which the client's own thread finds that the server has gone.
const { createProvider } = require('@statekeep/core');

const pause = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);

createProvider(JSON.parse(process.argv[2])).then((provider) => {
  console.log('connected');
  process.stdin.resume().on('end', async () => {
    await provider.close();
    setTimeout(pause, 0, 3000);
    // So that the timer is due before the event loop next polls.
    pause(5);
  });
});
