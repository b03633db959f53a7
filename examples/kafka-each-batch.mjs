// Counts a topic's records by key, with no engine. Each commit of the state carries its offset, so the two cannot part.
//   node examples/kafka-each-batch.mjs localhost:9092 views checkpoint
import { createProvider } from '@statekeep/core';
import { Kafka, logLevel } from 'kafkajs';

const [brokers, topic, checkpointLocation] = process.argv.slice(2);
const provider = await createProvider({ checkpointLocation });
const kafka = new Kafka({ brokers: brokers.split(','), logLevel: logLevel.WARN });
const consumer = kafka.consumer({ groupId: `${topic}-each-batch`, maxWaitTimeInMs: 500 });

async function countBatch(store, { partition, messages }) {
  // Kafka has no offset for this group, so a partition that has just been assigned begins too early.
  const offset = store.metadata?.offset ?? 0;
  if (Number(messages[0].offset) < offset) {
    consumer.seek({ topic, partition, offset: String(offset) });
    return store.abort();
  }
  const added = new Map();
  for (const { key } of messages) added.set(String(key), (added.get(String(key)) ?? 0) + 1);
  const counts = await store.getMany([...added.keys()]);
  await store.putMany([...added].map(([key, more], i) => [key, (counts[i] ?? 0) + more]));
  await store.commit({ metadata: { offset: Number(messages.at(-1).offset) + 1 } });
  console.log(`Partition ${partition} counted ${messages.length} records.`);
}

for (const signal of ['SIGINT', 'SIGTERM'])
  process.once(signal, () => consumer.disconnect().then(() => provider.close()));

await consumer.subscribe({ topic, fromBeginning: true });
await consumer.run({
  autoCommit: false,
  async eachBatch({ batch }) {
    const id = { partitionId: batch.partition };
    try {
      await provider.transact(id, (store) => countBatch(store, batch));
    } catch (error) {
      // Another worker has had the partition. KafkaJS tries the batch again, if the partition is now this one's.
      if (error.code === 'FENCED') await provider.release(id);
      throw error;
    }
  },
});
