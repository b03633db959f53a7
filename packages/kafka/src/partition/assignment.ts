import { setTimeout as sleep } from 'node:timers/promises';
import { StateStoreError } from '@statekeep/core';
import { QueryError } from '@statekeep/engine';
import { describePlan, storesOf } from '@statekeep/engine/for-kafka';
import { KafkaQueryError, START_OVER } from '../api/errors';
import { refusalOf, reportOf } from '../clients/broker-errors';
import type { Fetched } from '../clients/member';
import { BatchLoop } from './batch-loop';
import { placeOf, type PartitionContext } from './context';
import { Inbox } from './inbox';
import { PartitionTask } from './task';

const FIRST_BACKOFF_MS = 100;
const MAX_BACKOFF_MS = 10_000;
/** The others are a server's failures, or what another worker's takeover looks like from here. */
const FINAL_CODES: readonly string[] = ['INVALID_CONFIG', 'INVALID_ARGUMENT', 'LIMIT_EXCEEDED', 'UNSUPPORTED_FORMAT'];

/** A partition, from when the group gives it to this worker until it is revoked. It takes it over as often as needed. */
export class Assignment {
  private readonly revoking = new AbortController();
  private inbox: Inbox | undefined;
  private failures = 0;

  constructor(private readonly context: PartitionContext) {
    this.flow('pause');
  }

  deliver(fetched: Fetched): void {
    this.inbox?.add(fetched);
  }

  /** The batch that is running still finishes, unless the next owner fences it first. */
  revoke(): void {
    this.revoking.abort();
    this.inbox = undefined;
  }

  /** Resolves once the partition is revoked and released. It rejects with what should stop the worker. */
  async run(): Promise<void> {
    const { emit, partition } = this.context;
    try {
      while (!this.isRevoked()) {
        try {
          if (await this.isAssignee()) await this.hold();
          else await this.pause(this.context.options.heartbeatMs / 10);
        } catch (error) {
          await this.recover(error);
        }
      }
    } finally {
      await this.releaseStores();
    }
    emit('release', { partition });
  }

  private async hold(): Promise<void> {
    const { context } = this;
    const { member, partition, options } = context;
    const started = performance.now();
    const task = new PartitionTask(context);
    try {
      await task.takeOver(() => this.confirm());
      if (this.isRevoked()) return;
      const { offset, version, open } = task.record;
      const flow = { pause: this.flow.bind(this, 'pause'), resume: this.flow.bind(this, 'resume') };
      const inbox = (this.inbox = new Inbox(offset, options.maxRowsPerBatch, flow, open?.end));
      member.seek(partition, offset);
      flow.resume();
      context.emit('takeover', { partition, batchId: version, offset, durationMs: performance.now() - started });
      await new BatchLoop(context, task, inbox).run(this.revoking.signal, () => (this.failures = 0));
    } finally {
      this.inbox = undefined;
      this.flow('pause');
      await task.close();
    }
  }

  /** Waits out a rebalance, so that it costs no restore. A worker that was expelled is revoked as soon as it rejoins. */
  private async confirm(): Promise<void> {
    while (!(await this.isAssignee())) {
      this.revoking.signal.throwIfAborted();
      await this.pause(this.context.options.heartbeatMs / 10);
    }
  }

  /** A worker that has lost the partition may see any error, since its successor has moved on. That is no failure. */
  private async recover(thrown: unknown): Promise<void> {
    const { context } = this;
    if (this.isRevoked()) return;
    const error = thrown instanceof QueryError && thrown.cause instanceof KafkaQueryError ? thrown.cause : thrown;
    if (await this.isAssignee().catch(() => true)) {
      const final = finalFailureOf(error);
      if (final !== undefined) throw final;
      if (++this.failures > context.options.retries)
        throw reportOf(error, `Kafka failed for ${placeOf(context)} on each of ${this.failures} tries`);
    }
    // After Kafka's failures the state stays loaded. If another worker has taken it meanwhile, the next try is fenced.
    if (error instanceof StateStoreError) await this.releaseStores();
    context.emit('retry', { partition: context.partition, error });
    await this.pause(Math.min(FIRST_BACKOFF_MS * 2 ** (this.failures - 1), MAX_BACKOFF_MS));
  }

  /** Nothing that was committed depends on this, so it never rejects. */
  private async releaseStores(): Promise<void> {
    const { options, provider, partition } = this.context;
    await Promise.allSettled(storesOf(describePlan(options.plan), [partition]).map(({ id }) => provider.release(id)));
  }

  private async isAssignee(): Promise<boolean> {
    return !this.isRevoked() && (await this.context.member.isAssignee(this.context.partition)) && !this.isRevoked();
  }

  private isRevoked(): boolean {
    return this.revoking.signal.aborted;
  }

  /** Once revoked, the partition may already belong to the next assignment. */
  private flow(turn: 'pause' | 'resume'): void {
    if (!this.isRevoked()) this.context.member[turn](this.context.partition);
  }

  private pause(ms: number): Promise<void> {
    return sleep(ms, undefined, { signal: this.revoking.signal }).catch(() => undefined);
  }
}

/** What stops the worker, if another try cannot help. */
function finalFailureOf(error: unknown): Error | undefined {
  if (error instanceof StateStoreError && error.code === 'CORRUPT') {
    const advice = `No savepoint can be made of a worker's state. Put it back from a backup, or ${START_OVER}`;
    return new StateStoreError('CORRUPT', `${error.message} ${advice}`, { cause: error });
  }
  if (error instanceof StateStoreError) return FINAL_CODES.includes(error.code) ? error : undefined;
  return error instanceof KafkaQueryError || error instanceof QueryError ? error : refusalOf(error);
}
