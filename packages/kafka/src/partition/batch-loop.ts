import { setImmediate } from 'node:timers/promises';
import type { KafkaProgress } from '../api/query';
import type { Message } from '../clients/member';
import { placeOf, type PartitionContext } from './context';
import type { Inbox } from './inbox';
import type { PartitionTask } from './task';

/** How often an idle partition looks whether a timeout is due. */
const POLL_MS = 100;

/** Decides when a partition's batches run. */
export class BatchLoop {
  private lastBatchAt = -Infinity;
  private lastCheck: { at: number; next: number };

  constructor(
    private readonly context: PartitionContext,
    private readonly task: PartitionTask,
    private readonly inbox: Inbox,
  ) {
    this.lastCheck = { at: performance.now(), next: inbox.next };
  }

  /** Runs until the signal or a failure, and calls `onSound` whenever the task has shown that it works. */
  async run(signal: AbortSignal, onSound: () => void): Promise<void> {
    const { options, telemetry, emit } = this.context;
    const started = performance.now();
    while (!signal.aborted) {
      const isIdle = performance.now() - this.lastCheck.at >= options.heartbeatMs && (await this.checkTopic());
      // Just after a takeover, the batch that failed last time may only be slow to arrive.
      if (isIdle && performance.now() - started >= options.sessionTimeoutMs) onSound();
      const messages = await this.nextBatch();
      if (messages === undefined) {
        await this.inbox.wait(POLL_MS);
        continue;
      }
      this.lastBatchAt = performance.now();
      const batchId = this.task.record.version;
      const progress = await telemetry.observe(options.settings.queryName, batchId, () => this.task.runBatch(messages));
      onSound();
      emit('progress', progress as KafkaProgress);
      await setImmediate();
    }
  }

  private async nextBatch(): Promise<Message[] | undefined> {
    const { inbox, task } = this;
    if (task.record.open !== undefined) return inbox.takeUntil(task.record.open.end);
    if (task.hasBacklog) return [];
    if (!inbox.hasFullBatch && performance.now() - this.lastBatchAt < this.context.options.lingerMs) return undefined;
    if (!inbox.isEmpty) return inbox.take();
    return (await task.isDue()) ? [] : undefined;
  }

  /** Neither client reports a deleted offset or a new partition. Returns whether the partition is simply idle. */
  private async checkTopic(): Promise<boolean> {
    const { context, inbox, task } = this;
    const { low, high } = await context.topic.extent(context.partition, context.options.heartbeatMs);
    // The extent is no older than the last check, so it can be held against an offset that has not moved since.
    const { next } = inbox;
    const isIdle = next === this.lastCheck.next;
    this.lastCheck = { at: performance.now(), next };
    const { open, offset } = task.record;
    if (!isIdle || (open === undefined && !inbox.isEmpty)) return false;

    if (open === undefined && next > offset) await task.skipTo(next);
    // The next takeover refuses that or skips it, as the user chose.
    if (inbox.hasGap || next < low || next > high) throw new Error(`Offset ${next} is not in ${placeOf(context)}.`);
    return open === undefined;
  }
}
