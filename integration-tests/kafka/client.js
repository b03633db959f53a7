const { runInThisContext } = require('node:vm');

// Loaded outside Jest's sandbox, where each use of a global is slow and KafkaJS takes three times as long.
const requireOutside = runInThisContext('process').getBuiltinModule('module').createRequire(__filename);
const kafkajs = requireOutside('kafkajs');
const createPartitioner = kafkajs.Partitioners.DefaultPartitioner;

/** The folder of a built @confluentinc/kafka-javascript. With it, workers run on that client instead of KafkaJS. */
const confluent = process.env.STATEKEEP_CONFLUENT;
const isConfluent = Boolean(confluent);

function newKafkaJs(brokers, retries = 5, socketFactory = undefined) {
  const { Kafka, logLevel } = kafkajs;
  // KafkaJS has other defaults under a test runner, so these are its usual ones.
  const retry = { initialRetryTime: 300, maxRetryTime: 30_000, factor: 0.2, multiplier: 2, retries };
  return new Kafka({ brokers, retry, socketFactory, connectionTimeout: 10_000, logLevel: logLevel.NOTHING });
}

/** The client under test. */
function newClient(brokers, retries) {
  if (!confluent) return newKafkaJs(brokers, retries);
  const { Kafka, logLevel } = requireOutside(confluent).KafkaJS;
  const client = new Kafka({ kafkaJS: { brokers, logLevel: logLevel.NOTHING } });
  const newProducer = client.producer.bind(client);
  client.producer = (config) => {
    const producer = newProducer(config);
    const send = producer.send.bind(producer);
    // It checks `instanceof Object`, which an object from the sandbox fails.
    producer.send = (batch) => send(Object.assign(runInThisContext('({})'), batch));
    return producer;
  };
  return client;
}

module.exports = { createPartitioner, isConfluent, newClient, newKafkaJs };
