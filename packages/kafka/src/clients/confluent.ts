import type { Options } from '../options';
import {
  connected,
  MAX_FETCH_WAIT_MS,
  requireMethods,
  type Admin,
  type Connection,
  type Consumer,
  type GroupListener,
  type Member,
  type Message,
  type Producer,
  type Transaction,
} from './member';

// Its KafkaJS layer drops an offset's metadata and has no word for a lost assignment, so both go to the client below it.

interface Confluent {
  admin(): Admin;
  consumer(config: object): ConfluentConsumer;
  producer(config: object): ConfluentProducer;
}

interface ConfluentConsumer extends Consumer {
  run(config: object): Promise<void>;
  assignment(): { partition: number }[];
  _getInternalClient(): {
    assignmentLost(): boolean;
    getWatermarkOffsets(topic: string, partition: number): { lowOffset: number };
  };
}

interface ConfluentProducer extends Connection {
  transaction(): Promise<Transaction>;
  _getInternalClient(): {
    sendOffsetsToTransaction(
      offsets: object[],
      consumer: object,
      timeoutMs: number,
      done: (error?: Error) => void,
    ): void;
  };
}

interface Delivery {
  batch: { partition: number; messages: Message[]; lastOffset: () => string };
  isStale: () => boolean;
  resolveOffset: (offset: string) => void;
}

const ASSIGN_PARTITIONS = -175;

export function isConfluent(client: object): boolean {
  const { producer } = client as Partial<Confluent>;
  return typeof producer === 'function' && '_getInternalClient' in Object(producer.call(client, {}));
}

export class ConfluentMember implements Member {
  readonly admin: Admin;
  private readonly kafka: Confluent;
  private readonly consumer: ConfluentConsumer;
  private listener: GroupListener | undefined;

  constructor(private readonly options: Options) {
    this.kafka = options.client as Confluent;
    this.admin = this.kafka.admin();
    requireMethods(this.admin, 'fetchOffsets', 'fetchTopicOffsets');
    this.consumer = this.kafka.consumer({
      'partition.assignment.strategy': 'cooperative-sticky',
      'fetch.wait.max.ms': MAX_FETCH_WAIT_MS,
      'fetch.queue.backoff.ms': MAX_FETCH_WAIT_MS,
      'session.timeout.ms': options.sessionTimeoutMs,
      'heartbeat.interval.ms': options.heartbeatMs,
      'js.consumer.max.batch.size': options.maxRowsPerBatch,
      ...options.consumer,
      'group.id': options.groupId,
      'isolation.level': 'read_committed',
      'allow.auto.create.topics': false,
      'enable.auto.commit': false,
      // With 'error' it could never seek in that partition again. `logStart` tells of the jump.
      'auto.offset.reset': 'earliest',
      rebalance_cb: ({ code }: { code: number }, partitions: { partition: number }[]) => {
        for (const { partition } of partitions)
          this.listener?.[code === ASSIGN_PARTITIONS ? 'assigned' : 'revoked'](partition);
      },
    });
    requireMethods(this.consumer, '_getInternalClient', 'assignment');
  }

  async join(listener: GroupListener): Promise<void> {
    const { consumer, options } = this;
    this.listener = listener;
    await consumer.connect();
    requireMethods(consumer._getInternalClient(), 'assignmentLost', 'getWatermarkOffsets');
    await consumer.subscribe({ topics: [options.topic] });
    await consumer.run({
      eachBatchAutoResolve: false,
      eachBatch({ batch: { partition, messages, lastOffset }, isStale, resolveOffset }: Delivery) {
        if (isStale()) return;
        resolveOffset(lastOffset());
        const logStart = consumer._getInternalClient().getWatermarkOffsets(options.topic, partition).lowOffset;
        listener.fetched(partition, { messages, end: Number(lastOffset()) + 1, logStart });
      },
    });
  }

  leave(): Promise<void> {
    return this.consumer.disconnect();
  }

  /** Its own thread watches the session. The broker also refuses a transaction's offsets from a member that has been expelled. */
  isAssignee(partition: number): Promise<boolean> {
    const isAssigned = this.consumer.assignment().some((one) => one.partition === partition);
    return Promise.resolve(isAssigned && !this.consumer._getInternalClient().assignmentLost());
  }

  pause(partition: number): void {
    this.consumer.pause([{ topic: this.options.topic, partitions: [partition] }]);
  }

  resume(partition: number): void {
    this.consumer.resume([{ topic: this.options.topic, partitions: [partition] }]);
  }

  seek(partition: number, offset: number): void {
    this.consumer.seek({ topic: this.options.topic, partition, offset: String(offset) });
  }

  async openProducer(transactionalId: string): Promise<Producer> {
    const { topic, transactionTimeoutMs } = this.options;
    const producer = this.kafka.producer({
      partitioner: 'murmur2_random',
      ...this.options.producer,
      'transactional.id': transactionalId,
      'transaction.timeout.ms': transactionTimeoutMs,
      'allow.auto.create.topics': false,
    });
    await connected(producer);
    return {
      begin: async (offset) => {
        const transaction = await producer.transaction();
        const offsets = [{ ...offset, topic, offset: Number(offset.offset) }];
        await new Promise<void>((resolve, reject) => {
          producer
            ._getInternalClient()
            .sendOffsetsToTransaction(offsets, this.consumer._getInternalClient(), transactionTimeoutMs, (error) => {
              if (error) reject(error);
              else resolve();
            });
        });
        return transaction;
      },
      close: () => producer.disconnect(),
    };
  }
}
