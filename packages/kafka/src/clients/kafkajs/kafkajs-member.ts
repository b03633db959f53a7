import { setTimeout as sleep } from 'node:timers/promises';
import type { CheckedOptions } from '../../api/options';
import type { OutputRecord } from '../../api/output-record';
import { defaultPartition, keyBytes } from '../../encoding/keys';
import { CONCURRENT_TRANSACTIONS, waitingOut } from '../broker-errors';
import {
  connected,
  MAX_FETCH_WAIT_MS,
  requireMethods,
  type Admin,
  type ClientConnection,
  type Consumer,
  type GroupListener,
  type GroupOffset,
  type Member,
  type Producer,
  type Transaction,
} from '../member';
import type { RawMessage } from './fetch-answer';
import { withCluster, type KafkaJsCluster } from './internals';
import { repairedConsumer } from './repaired-consumer';
import { fetchStableOffset } from './stable-offset';

interface KafkaJs {
  admin(): Admin;
  consumer(config: object): KafkaJsConsumer;
  producer(config: object): ClientConnection & { transaction(): Promise<KafkaJsTransaction> };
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

export class KafkaJsMember implements Member {
  readonly admin: Admin;
  private readonly kafka: KafkaJs;
  private readonly adminCluster: KafkaJsCluster;
  private readonly consumer: KafkaJsConsumer;
  private readonly assigned = new Set<number>();
  /** The next offset to fetch, in the assigned partitions that have been sought. */
  private readonly positions = new Map<number, number>();
  private memberId: string | undefined;
  private seeks = 0;
  private hasLeft = false;

  constructor(private readonly options: CheckedOptions) {
    this.kafka = options.client as KafkaJs;
    [this.admin, this.adminCluster] = withCluster(this.kafka, (kafka) => kafka.admin());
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

  stableOffset(partition: number): Promise<GroupOffset> {
    return fetchStableOffset(this.adminCluster, this.options, partition);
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
    const { groupId, topic, transactionTimeoutMs } = this.options;
    const producer = this.kafka.producer({
      createPartitioner,
      ...this.options.producer,
      transactionalId,
      transactionTimeout: transactionTimeoutMs,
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
        const offsets = { consumerGroupId: groupId, topics: [{ topic, partitions: [offset] }] };
        await waitingOut(CONCURRENT_TRANSACTIONS, () => transaction.sendOffsets(offsets));
        return transaction;
      },
      close: () => producer.disconnect(),
    };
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
