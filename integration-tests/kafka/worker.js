// A worker that keeps a count and a running checksum for each key, and prints what happens to it, a line of JSON each.
const { createProvider } = require('@statekeep/core');
const { kafkaSink, startKafkaQuery } = require('@statekeep/kafka');
const { newClient } = require('./client');

const { brokers, output, config, stall } = JSON.parse(process.argv[2]);
const report = (event, details) => console.log(JSON.stringify({ event, ...details }));

// When each of its partitions is about to make the call that fences, the whole process freezes.
let arrived = 0;
let thaw;
const thawed = new Promise((resolve) => (thaw = resolve));
function stallBefore(target, method) {
  const call = target[method].bind(target);
  target[method] = async (...args) => {
    if (++arrived === stall.partitions) {
      report('stalling');
      process.kill(process.pid, 'SIGSTOP');
      thaw();
    }
    await thawed;
    return call(...args);
  };
  return target;
}

class StallingProvider {
  static apiVersion = 1;
  static configNamespace = 'stalling';
  static create = async () => stallBefore(await createProvider(config.state), 'getStore');
}

const client = newClient(brokers);
if (stall?.before === 'producer') {
  const producer = client.producer.bind(client);
  client.producer = (options) => stallBefore(producer(options), 'connect');
}

let sent = 0;
startKafkaQuery({
  ...config.state,
  ...(stall?.before === 'getStore' && { providerClass: StallingProvider }),
  kafka: { client, ...config.kafka },
  decode: ({ key, value }) => ({ key: String(key), amount: Number(String(value)) }),
  query: (events) =>
    events
      .groupByKey(({ key }) => key)
      .mapWithState((key, { amount }, state) => {
        const [count, checksum] = state.getOption() ?? [0, 0];
        state.update([count + 1, (checksum * 31 + amount) % 1_000_003]);
        return [key, ...state.get()];
      }),
  sink: kafkaSink(output, {
    key([key]) {
      // The batch's state is committed now, and its transaction is not.
      if (sent++ % 1000 === 0) report('sending');
      return key;
    },
  }),
}).then((query) => {
  for (const event of ['takeover', 'release']) query.on(event, (details) => report(event, details));
  query.on('progress', ({ partition, offset }) => report('progress', { partition, offset }));
  query.on('retry', ({ partition, error }) => report('retry', { partition, error: `${error.code}: ${error.message}` }));
  return query.awaitTermination();
});

// It ends with the test, however that ends.
process.stdin.on('end', () => process.kill(process.pid, 'SIGKILL')).resume();
process.stdin.unref();
