import { setImmediate } from 'node:timers/promises';
import type { Message } from '../clients/member';
import type { KafkaProgress } from '../query';
import { placeOf, type Context } from './context';
import type { Inbox } from './inbox';
import type { Tenure } from './tenure';

/** How often an idle partition looks whether a timeout is due. */
const POLL_MS = 100;

/** Decides when a partition's batches run. */
export class BatchLoop {
  private lastBatchAt = -Infinity;
  private lastCheck: { at: number; next: number };

  constructor(
    private readonly context: Context,
    private readonly tenure: Tenure,
    private readonly inbox: Inbox,
  ) {
    this.lastCheck = { at: performance.now(), next: inbox.next };
  }

  /** Runs until the signal or a failure, and calls `onSound` whenever the tenure has shown that it works. */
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
      const batchId = this.tenure.record.version;
      const progress = await telemetry.observe(options.settings.queryName, batchId, () =>
        this.tenure.runBatch(messages),
      );
      onSound();
      emit('progress', progress as KafkaProgress);
      await setImmediate();
    }
  }

  private async nextBatch(): Promise<Message[] | undefined> {
    const { inbox, tenure } = this;
    if (tenure.record.open !== undefined) return inbox.takeUntil(tenure.record.open.end);
    if (tenure.hasBacklog) return [];
    if (!inbox.hasFullBatch && performance.now() - this.lastBatchAt < this.context.options.lingerMs) return undefined;
    if (!inbox.isEmpty) return inbox.take();
    return (await tenure.isDue()) ? [] : undefined;
  }

  /** Neither client reports a deleted offset or a new partition. Returns whether the partition is simply idle. */
  private async checkTopic(): Promise<boolean> {
    const { context, inbox, tenure } = this;
    const { low, high } = await context.topic.extent(context.partition, context.options.heartbeatMs);
    // The extent is no older than the last check, so it can be held against an offset that has not moved since.
    const { next } = inbox;
    const isIdle = next === this.lastCheck.next;
    this.lastCheck = { at: performance.now(), next };
    const { open, offset } = tenure.record;
    if (!isIdle || (open === undefined && !inbox.isEmpty)) return false;

    if (open === undefined && next > offset) await tenure.skipTo(next);
    // The next takeover refuses that or skips it, as the user chose.
    if (inbox.hasGap || next < low || next > high) throw new Error(`Offset ${next} is not in ${placeOf(context)}.`);
    return open === undefined;
  }
}
