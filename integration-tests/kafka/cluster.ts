import { execFile } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import path from 'node:path';
import { promisify } from 'node:util';
import type { Admin, Consumer, Kafka, Message, PartitionOffset, Producer, Transaction } from 'kafkajs';
import type { RawMessage } from '../../packages/kafka/src/clients/kafkajs/fetch-answer';
import { repairedConsumer } from '../../packages/kafka/src/clients/kafkajs/repaired-consumer';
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

  async newTopic(
    numPartitions = 1,
    topic = `topic-${randomUUID()}`,
    config: Record<string, string> = {},
  ): Promise<string> {
    const configEntries = Object.entries(config).map(([name, value]) => ({ name, value }));
    await this.admin.createTopics({ topics: [{ topic, numPartitions, configEntries }], waitForLeaders: false });
    await this.waitForPartitions(topic, numPartitions);
    return topic;
  }

  /** Each send begins a new segment, so the broker soon compacts all that came before it. */
  async newCompactedTopic(): Promise<string> {
    const config = { 'cleanup.policy': 'compact', 'segment.ms': '1', 'min.cleanable.dirty.ratio': '0' };
    return this.newTopic(1, undefined, config);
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
    const { end, partitions } = await this.markEnd(topic);
    const values: string[] = [];
    let unfinished = partitions;
    const consumer = repairedConsumer<Consumer>(this.kafka, () => 0, { groupId: end, maxWaitTimeInMs: 20 });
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

  /** As `read`, but with Kafka's own consumer where its jars are at hand, which shares no code with the workers. */
  async readIndependently(topic: string): Promise<string[]> {
    const home = process.env.STATEKEEP_KAFKA_HOME;
    if (!home) return this.read(topic);
    const { end } = await this.markEnd(topic);
    const program = ['-cp', path.resolve(home, 'libs', '*'), path.join(__dirname, 'ReadCommitted.java')];
    const { stdout } = await promisify(execFile)(
      'java',
      ['-Xmx256m', '-XX:TieredStopAtLevel=1', ...program, this.brokers.join(','), topic, end],
      { maxBuffer: Infinity, timeout: 180_000 },
    );
    return stdout.split('\n').slice(0, -1);
  }

  private async markEnd(topic: string): Promise<{ end: string; partitions: number }> {
    const end = `end-${randomUUID()}`;
    const marks = (await this.admin.fetchTopicOffsets(topic)).map(({ partition }) => ({
      partition,
      key: end,
      value: end,
    }));
    await this.send(topic, marks);
    return { end, partitions: marks.length };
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
