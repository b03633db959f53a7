// One worker: it adds up the amounts of each key, and writes each changed sum to a topic. It reports over IPC.
import { sum } from '@statekeep/engine';
import { kafkaSink, startKafkaQuery } from '@statekeep/kafka';
import { request } from '../measure.mjs';
import { newClient } from '../../integration-tests/kafka/client.js';

const { brokers, kafka, output, state } = request();
process.on('disconnect', () => process.exit());
process.channel.unref();

const query = await startKafkaQuery({
  ...state,
  kafka: { client: newClient(brokers), ...kafka },
  query: (events) => events.groupByKey((event) => event.id).aggregate({ total: sum((event) => event.amount) }),
  sink: kafkaSink(output, { key: (row) => row.key }),
});
for (const event of ['takeover', 'release', 'progress'])
  query.on(event, (details) => process.send({ event, ...details }));
await query.awaitTermination();
