import { setTimeout as sleep } from 'node:timers/promises';
import { defaultPartition, keyBytes } from '../keys';
import type { Options } from '../options';
import type { OutputRecord } from '../output-record';
import { repairedConsumer, type RawMessage } from './kafkajs-repairs';
import {
  connected,
  MAX_FETCH_WAIT_MS,
  requireMethods,
  type Admin,
  type Connection,
  type Consumer,
  type GroupListener,
  type GroupOffset,
  type Member,
  type Producer,
  type Transaction,
} from './member';

interface KafkaJs {
  admin(): Admin;
  consumer(config: object): KafkaJsConsumer;
  producer(config: object): Connection & { transaction(): Promise<KafkaJsTransaction> };
}

interface KafkaJsTransaction extends Transaction {
  sendOffsets(offsets: object): Promise<void>;
}

interface KafkaJsConsumer extends Consumer {
  run(config: object): Promise<void>;
  on<E extends keyof Events>(event: E, listener: (event: { payload: Events[E] }) => unknown): void;
  describeGroup(): Promise<{ state: string; members: { memberId: string }[] }>;
}

interface Events {
  'consumer.group_join': { memberId: string; memberAssignment: Partial<Record<string, number[]>> };
  'consumer.crash': { error: unknown; restart: boolean };
  'consumer.stop': unknown;
}

interface Delivery {
  batch: { partition: number; messages: RawMessage[]; lastOffset(): string };
  isStale: () => boolean;
  resolveOffset: (offset: string) => void;
}

/** How long a transaction waits for the broker to finish the one before it, in milliseconds each time. */
const WAITS = [5, 10, 20, 40, 80, 160, 320, 640, 1280, 2560];

export class KafkaJsMember implements Member {
  readonly admin: Admin;
  private readonly kafka: KafkaJs;
  private readonly consumer: KafkaJsConsumer;
  private readonly assigned = new Set<number>();
  /** The next offset to fetch, in the assigned partitions that have been sought. */
  private readonly positions = new Map<number, number>();
  private memberId: string | undefined;
  private seeks = 0;
  private hasLeft = false;

  constructor(private readonly options: Options) {
    this.kafka = options.client as KafkaJs;
    this.admin = this.kafka.admin();
    // A client does not tell its version. This method came with 2.2.
    requireMethods(this.admin, 'listPartitionReassignments');
    this.consumer = repairedConsumer(this.kafka, () => this.seeks, {
      maxWaitTimeInMs: MAX_FETCH_WAIT_MS,
      sessionTimeout: options.sessionTimeoutMs,
      heartbeatInterval: options.heartbeatMs,
      ...options.consumer,
      groupId: options.groupId,
      readUncommitted: false,
      allowAutoTopicCreation: false,
    });
  }

  async join(listener: GroupListener): Promise<void> {
    const { consumer, options } = this;
    consumer.on('consumer.group_join', ({ payload: { memberId, memberAssignment } }) => {
      // Its own restart after a crash can outlast a disconnect.
      if (this.hasLeft) return sleep(0).then(() => consumer.disconnect());
      // With a new id it has been out of the group, and others have had its partitions meanwhile.
      if (memberId !== this.memberId) this.assign([], listener);
      this.memberId = memberId;
      this.assign(memberAssignment[options.topic] ?? [], listener);
      // It would go on from the group's offset, or from the topic's end while the first commit is not yet visible.
      for (const [partition, offset] of this.positions) this.seek(partition, offset);
      return undefined;
    });
    consumer.on('consumer.stop', () => {
      this.assign([], listener);
    });
    consumer.on('consumer.crash', ({ payload: { error, restart } }) => {
      if (!restart) listener.failed(error);
      // It is about to schedule a restart, and would keep the process alive until the brokers are back.
      return this.hasLeft ? sleep(0).then(() => consumer.disconnect()) : undefined;
    });
    await consumer.connect();
    await consumer.subscribe({ topics: [options.topic] });
    await consumer.run({
      autoCommit: false,
      eachBatchAutoResolve: false,
      eachBatch: ({ batch, isStale, resolveOffset }: Delivery) => {
        if (isStale()) return;
        resolveOffset(batch.lastOffset());
        const messages = batch.messages.filter(({ isHidden }) => isHidden !== true);
        const end = Number(batch.lastOffset()) + 1;
        if (this.positions.has(batch.partition)) this.positions.set(batch.partition, end);
        listener.fetched(batch.partition, { messages, end });
      },
    });
  }

  leave(): Promise<void> {
    this.hasLeft = true;
    return this.consumer.disconnect();
  }

  async isAssignee(partition: number): Promise<boolean> {
    const { state, members } = await this.consumer.describeGroup();
    const isMember = members.some(({ memberId }) => memberId === this.memberId);
    return state === 'Stable' && isMember && this.assigned.has(partition);
  }

  pause(partition: number): void {
    this.consumer.pause([{ topic: this.options.topic, partitions: [partition] }]);
  }

  resume(partition: number): void {
    this.consumer.resume([{ topic: this.options.topic, partitions: [partition] }]);
  }

  seek(partition: number, offset: number): void {
    this.seeks++;
    this.positions.set(partition, offset);
    this.consumer.seek({ topic: this.options.topic, partition, offset: String(offset) });
  }

  async openProducer(transactionalId: string): Promise<Producer> {
    const producer = this.kafka.producer({
      createPartitioner,
      ...this.options.producer,
      transactionalId,
      transactionTimeout: this.options.transactionTimeoutMs,
      allowAutoTopicCreation: false,
      // When one broker of several fails, its retry can repeat or leave out records. A failed batch runs again as a whole.
      retry: { retries: 0 },
      // That would only fetch an id for sends outside transactions. Those inside are always idempotent.
      idempotent: false,
    });
    // It fences nobody before its first transaction.
    await connected(producer, async () => (await producer.transaction()).abort());
    return {
      begin: async (offset) => {
        const transaction = await producer.transaction();
        await this.addOffset(transaction, offset);
        return transaction;
      },
      close: () => producer.disconnect(),
    };
  }

  private async addOffset(transaction: KafkaJsTransaction, offset: GroupOffset): Promise<void> {
    const { groupId, topic } = this.options;
    const send = () => transaction.sendOffsets({ consumerGroupId: groupId, topics: [{ topic, partitions: [offset] }] });
    for (const wait of WAITS) {
      try {
        await send();
        return;
      } catch (error) {
        if ((error as { type?: string }).type !== 'CONCURRENT_TRANSACTIONS') throw error;
        await sleep(wait);
      }
    }
    await send();
  }

  /** Every rebalance takes all partitions away. Those that come straight back keep their loaded state. */
  private assign(partitions: readonly number[], listener: GroupListener): void {
    for (const partition of this.assigned) {
      if (partitions.includes(partition)) continue;
      this.assigned.delete(partition);
      this.positions.delete(partition);
      listener.revoked(partition);
    }
    for (const partition of partitions) {
      if (this.assigned.has(partition)) continue;
      this.assigned.add(partition);
      listener.assigned(partition);
    }
  }
}

/** Kafka's default. KafkaJS's own is the same, but warns unless it is named, and it cannot be named without importing it. */
function createPartitioner() {
  let turn = 0;
  return ({ partitionMetadata: { length }, message }: { partitionMetadata: unknown[]; message: OutputRecord }) =>
    message.key === undefined || message.key === null
      ? turn++ % length
      : defaultPartition(keyBytes(message.key), length);
}
