import { randomUUID } from 'node:crypto';
import type { Admin, Kafka, Message, PartitionOffset, Producer, Transaction } from 'kafkajs';
import { repaired, type RawMessage } from '../../packages/kafka/src/clients/kafkajs-repairs';
import { startKafka, type KafkaServer } from '../servers/kafka';
import { waitUntil } from '../servers/wait';
import { createPartitioner, newKafkaJs } from './client';

/** A broker, as the programs on either side of a query see it. */
export class Cluster {
  private readonly others: Producer[] = [];

  private constructor(
    private readonly server: KafkaServer,
    readonly kafka: Kafka,
    readonly admin: Admin,
    private readonly producer: Producer,
  ) {}

  static async start(): Promise<Cluster> {
    const server = await startKafka();
    const kafka: Kafka = newKafkaJs(server.brokers);
    // With old metadata it would drop a record for a new partition.
    const [admin, producer] = [kafka.admin(), kafka.producer({ createPartitioner, metadataMaxAge: 0 })];
    await Promise.all([admin.connect(), producer.connect()]);
    return new Cluster(server, kafka, admin, producer);
  }

  get brokers(): string[] {
    return this.server.brokers;
  }

  async stop(): Promise<void> {
    await Promise.allSettled([this.admin, this.producer, ...this.others].map((client) => client.disconnect()));
    await this.server.stop();
  }

  async newTopic(numPartitions = 1, topic = `topic-${randomUUID()}`): Promise<string> {
    await this.admin.createTopics({ topics: [{ topic, numPartitions }], waitForLeaders: false });
    await this.waitForPartitions(topic, numPartitions);
    return topic;
  }

  async addPartitions(topic: string, count: number): Promise<void> {
    await this.admin.createPartitions({ topicPartitions: [{ topic, count }] });
    await this.waitForPartitions(topic, count);
  }

  async send(topic: string, messages: Message[]): Promise<void> {
    await this.producer.send({ topic, messages });
  }

  /** Each word is a record's key, and as JSON its value. */
  sendWords(topic: string, words: string): Promise<void> {
    return this.send(topic, words.split(' ').map(recordOfWord));
  }

  /** Begins a transaction on a producer of its own, which is closed with the cluster. */
  async begin(): Promise<Transaction> {
    const producer = this.kafka.producer({ transactionalId: randomUUID(), createPartitioner });
    this.others.push(producer);
    await producer.connect();
    return producer.transaction();
  }

  /** As an operator's tool does, with no metadata. */
  async setOffsets(consumerGroupId: string, topic: string, offsets: PartitionOffset[]): Promise<void> {
    const transaction = await this.begin();
    const partitions = offsets.map(({ partition, offset }) => ({ partition, offset }));
    await transaction.sendOffsets({ consumerGroupId, topics: [{ topic, partitions }] });
    await transaction.commit();
    const total = offsets.reduce((sum, { offset }) => sum + Number(offset), 0);
    await waitUntil('the offsets are set', async () => (await this.committed(consumerGroupId, topic)) === total);
  }

  /** The sum of a group's offsets. */
  async committed(groupId: string, topic: string): Promise<number> {
    const [{ partitions }] = await this.admin.fetchOffsets({ groupId, topics: [topic] });
    return partitions.reduce((sum, { offset }) => sum + Math.max(0, Number(offset)), 0);
  }

  /** The values of all the committed records, in each partition's order. It waits for transactions that are open. */
  async read(topic: string): Promise<string[]> {
    const end = `end-${randomUUID()}`;
    const partitions = await this.admin.fetchTopicOffsets(topic);
    await this.send(
      topic,
      partitions.map(({ partition }) => ({ partition, value: end })),
    );
    const values: string[] = [];
    let unfinished = partitions.length;
    const consumer = repaired(this.kafka, () => 0).consumer({ groupId: end, maxWaitTimeInMs: 20 });
    try {
      await consumer.subscribe({ topic, fromBeginning: true });
      await new Promise<void>((resolve, reject) => {
        const eachBatch = async ({ batch }) => {
          for (const { isHidden, value } of batch.messages as RawMessage[]) {
            const text = `${value}`;
            if (!isHidden && !text.startsWith('end-')) values.push(text);
            if (text === end && --unfinished === 0) resolve();
          }
        };
        consumer.on('consumer.crash', ({ payload }) => payload.restart || reject(payload.error));
        consumer.run({ autoCommit: false, eachBatch }).catch(reject);
      });
    } finally {
      await consumer.disconnect();
    }
    return values;
  }

  private async waitForPartitions(topic: string, count: number): Promise<void> {
    await waitUntil('the partitions have leaders', async () => {
      const { topics } = await this.admin.fetchTopicMetadata({ topics: [topic] });
      return topics[0].partitions.length === count && (await this.admin.fetchTopicOffsets(topic));
    });
  }
}

export function recordOfWord(word: string): Message {
  return { key: word, value: JSON.stringify(word) };
}
