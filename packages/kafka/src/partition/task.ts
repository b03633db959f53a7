import { isDeepStrictEqual } from 'node:util';
import { QueryError, type SinkWriter } from '@statekeep/engine';
import { BatchClock, PlanRunner, Stopwatch, totalsOf, type PendingBatch } from '@statekeep/engine/for-kafka';
import { RECORD_OF } from '../api/kafka-sink';
import type { OutputRecord } from '../api/output-record';
import type { KafkaProgress } from '../api/query';
import type { Message } from '../clients/member';
import { stateMetadata, type CommitRecord } from '../encoding/commit-record';
import type { PartitionContext } from './context';
import { decodeAll } from './decode';
import { checkedPartitionOf } from './key-check';
import { findStartingPoint } from './starting-point';
import { Transactions } from './transactions';

const START_OVER = 'start over in a new group, with new state';
const REMEDIES = { time: START_OVER, watermark: START_OVER };

/**
 * One unbroken hold on a partition's stores and its producer. After any failure it is closed, and the next one finds
 * out from Kafka what was committed. It leaves the stores loaded for that one.
 */
export class PartitionTask {
  private runner: PlanRunner;
  private readonly clock: BatchClock;
  private watchedSince: number | undefined;
  private transactions: Transactions | undefined;
  private writer: SinkWriter<unknown> | undefined;
  private committed: CommitRecord | undefined;

  constructor(private readonly context: PartitionContext) {
    this.runner = this.newRunner();
    this.clock = new BatchClock(context.options.settings.clock, REMEDIES.time);
  }

  /** What the group's offset says. It is known from `takeOver` on. */
  get record(): CommitRecord {
    return this.committed as CommitRecord;
  }

  /**
   * The order is what keeps two workers safe, whichever of them the group has chosen. With the stores taken, nobody else
   * can commit state. With the producer taken, nobody can commit a transaction for state that they committed before.
   * So the offset that is read after both stays the latest for as long as this worker can write.
   *
   * @param confirm Throws if this worker should stand down. It spares the true assignee, and safety does not need it.
   */
  async takeOver(confirm: () => Promise<void>): Promise<void> {
    const { topic, partition, options } = this.context;
    await this.runner.takeOver();
    await confirm();
    this.transactions = await Transactions.open(this.context);
    const found = await topic.committed(partition);

    const { record, operators } = await findStartingPoint(this.context, found);
    this.committed = record;
    this.runner = this.newRunner({ operators });
    const { version, commitIds, watermarks, backlog } = record;
    await this.runner.resume({ version, commitIds, watermarks, ...(backlog && { backlog }) }, this.now());
    await confirm();
    // A partition gets its first record before it has state, so state with no record always means that offsets were lost.
    const completed = { ...record, ...this.runner.position };
    if (!isDeepStrictEqual(completed, found.record)) await this.commit(completed);

    const { sink, config } = options;
    if (typeof sink !== 'function') return;
    const start = { batchId: version, replayed: record.open !== undefined, config };
    this.writer = await this.inSink(async () => sink(partition).open(start));
  }

  /** The last batch left work that was due, which comes before any more records. */
  get hasBacklog(): boolean {
    return this.runner.hasBacklog;
  }

  isDue(): Promise<boolean> {
    return this.runner.isDue(this.moment());
  }

  /** Moves the offset past a stretch that holds no row, so that retention can delete that without a loss being seen. */
  skipTo(offset: number): Promise<void> {
    return this.commit({ ...this.record, offset });
  }

  /** Commits the state, and then the transaction that names it. State with no such transaction is rewound. */
  async runBatch(messages: readonly Message[]): Promise<KafkaProgress> {
    const { options, partition } = this.context;
    const before = this.record;
    const last = messages.at(-1);
    const open = before.open ?? { end: last ? Number(last.offset) + 1 : before.offset, ...this.moment() };
    const watch = new Stopwatch();

    const source = { topic: options.topic, partition };
    const { rows, deadLetters } = await watch.time('read', () => decodeAll(messages, source, options));
    const pending = await watch.time('process', () => this.runner.run([rows], open));
    const after = { ...pending.position, offset: open.end, partitions: before.partitions, time: open.time };
    const metadata = stateMetadata(after, options.topic, this.runner.operators);
    const operators = await watch.time('commit', () => pending.commit(metadata));

    const { writer } = this;
    if (writer !== undefined) {
      if (before.open === undefined) await watch.time('log', () => this.commit({ ...before, open }));
      await watch.time('sink', () => this.inSink(() => writer.write(pending.rows, before.version)));
    }
    await watch.time(writer ? 'log' : 'sink', async () => {
      await this.commit(after, [...deadLetters, ...(await this.outputOf(pending))]);
    });

    return {
      ...{ queryName: options.settings.queryName, partition, batchId: before.version, offset: after.offset },
      ...{ time: open.time, replayed: before.open !== undefined },
      ...{ inputRows: rows.length, outputRows: pending.rows.length },
      watermark: pending.watermark,
      ...totalsOf(operators),
      durationMs: watch.durations,
    };
  }

  /** Nothing that was committed depends on this, so it never rejects. */
  async close(): Promise<void> {
    const closeWriter = async () => this.writer?.close?.();
    await Promise.allSettled([this.transactions?.close(), closeWriter()]);
  }

  private async commit(record: CommitRecord, output?: readonly OutputRecord[]): Promise<void> {
    await (this.transactions as Transactions).commit(record, output);
    this.committed = record;
  }

  private async outputOf({ rows }: PendingBatch): Promise<OutputRecord[]> {
    const { sink } = this.context.options;
    return typeof sink === 'function' ? [] : this.inSink(() => rows.map(sink[RECORD_OF]));
  }

  private async inSink<T>(work: () => T | Promise<T>): Promise<T> {
    try {
      return await work();
    } catch (error) {
      const step = `the sink of partition ${this.context.partition}`;
      throw new QueryError('SINK_FAILED', { batchId: this.record.version, step }, error);
    }
  }

  private moment(): { time: number; watchedSince?: number } {
    const time = this.now();
    return this.context.options.plan.hasIdleInputs ? { time, watchedSince: (this.watchedSince ??= time) } : { time };
  }

  private now(): number {
    return this.clock.after(this.record.time ?? undefined, this.hasBacklog);
  }

  private newRunner(fitted?: Pick<PlanRunner, 'operators'>): PlanRunner {
    const { options, provider, partition } = this.context;
    const { plan, settings } = options;
    const partitionOf = checkedPartitionOf(this.context);
    return new PlanRunner({
      plan,
      settings,
      provider,
      partitions: [partition],
      partitionOf,
      remedies: REMEDIES,
      ...fitted,
    });
  }
}
