import type { CheckedOptions } from '../api/options';
import { noOffset, refusalOf } from './broker-errors';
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
  type Message,
  type Producer,
  type Transaction,
} from './member';

// Its KafkaJS layer drops an offset's metadata and has no word for a lost assignment, so both go to the client below it.

interface Confluent {
  admin(): ConfluentAdmin;
  consumer(config: object): ConfluentConsumer;
  producer(config: object): ConfluentProducer;
}

interface ConfluentAdmin extends Admin {
  /** It resolves even if it has only an error for a partition. */
  fetchOffsets(request: object): Promise<{ partitions: (GroupOffset & { error: { code: number } | null })[] }[]>;
}

interface ConfluentConsumer extends Consumer {
  run(config: object): Promise<void>;
  assignment(): { partition: number }[];
  _getInternalClient(): NativeConsumer;
}

interface NativeConsumer {
  assignmentLost(): boolean;
  getWatermarkOffsets(topic: string, partition: number): { lowOffset: number };
  consume: (size: number, done: (error: unknown, messages: unknown) => void) => void;
}

interface ConfluentProducer extends ClientConnection {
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
  readonly admin: ConfluentAdmin;
  private readonly kafka: Confluent;
  private readonly consumer: ConfluentConsumer;
  private listener: GroupListener | undefined;

  constructor(private readonly options: CheckedOptions) {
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
    const native = consumer._getInternalClient();
    requireMethods(native, 'assignmentLost', 'getWatermarkOffsets', 'consume');
    reportRefusals(native, listener);
    await consumer.subscribe({ topics: [options.topic] });
    await consumer.run({
      eachBatchAutoResolve: false,
      eachBatch({ batch: { partition, messages, lastOffset }, isStale, resolveOffset }: Delivery) {
        if (isStale()) return;
        resolveOffset(lastOffset());
        const logStart = native.getWatermarkOffsets(options.topic, partition).lowOffset;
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

  async stableOffset(partition: number): Promise<GroupOffset> {
    const { groupId, topic } = this.options;
    const topics = [{ topic, partitions: [partition] }];
    const found = (await this.admin.fetchOffsets({ groupId, topics, requireStableOffsets: true }))[0]?.partitions[0];
    if (found?.error === null) return found;
    throw noOffset(found?.error.code ?? 0);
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

/** The KafkaJS layer only logs a consumer's errors, so a worker that the group refuses would wait for ever. */
function reportRefusals(native: NativeConsumer, listener: GroupListener): void {
  const consume = native.consume.bind(native);
  native.consume = (size, done) => {
    consume(size, (error, messages) => {
      if (refusalOf(error) !== undefined) listener.failed(error);
      done(error, messages);
    });
  };
}
