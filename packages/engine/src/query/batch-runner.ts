import { localFolderOf } from '@statekeep/checkpoint';
import { hasCode } from '@statekeep/core/for-packages';
import { QueryError } from '../errors';
import { resetAdvice } from '../log/advice';
import { LOG_FOLDER } from '../log/log-files';
import { wholeBatchOf } from '../log/read-log';
import type { OpenBatch } from '../log/records';
import { BatchClock } from '../runtime/batch-clock';
import type { SinkWriter } from '../sink';
import type { Source } from '../source';
import { fenceStores, MAX_ATTEMPTS } from './fence-stores';
import { Input } from './input';
import type { EngineOptions } from './options';
import { Stopwatch, totalsOf, type Progress } from './progress';
import { positionAfter, type OwnedCheckpoint } from './take-over';
import { Telemetry } from './telemetry';

const PRUNE_EVERY = 10;
/** For a query that has no stores to follow. */
const DEFAULT_RETENTION = 100;

/** Runs batches one at a time: logs the offset, runs the plan, commits the state, feeds the sink, logs the commit. */
export class BatchRunner {
  private readonly telemetry = new Telemetry();
  private readonly clock: BatchClock;
  private input: Input | undefined;
  private sink: SinkWriter<unknown> | undefined;

  constructor(
    private readonly source: Source<unknown>,
    private readonly owned: OwnedCheckpoint,
    private readonly options: EngineOptions,
    private readonly signal: AbortSignal,
  ) {
    this.clock = new BatchClock(
      owned.settings.clock,
      resetAdvice(owned.settings.checkpointLocation && owned.files.locate('')).time,
    );
  }

  async open(): Promise<void> {
    const { log, runner, config } = this.owned;
    await this.openInput();
    const replayed = log.entry.open !== undefined;
    this.sink = await this.options.sink.open({
      batchId: runner.position.version,
      replayed,
      config,
      isInput: (path) => this.opened.input.reads(path),
      isRevised: () => this.opened.input.revised,
    });
  }

  /** Runs the batch that was left open, or one for a backlog, or else one with new input, if there is any. */
  async runInput(): Promise<Progress | undefined> {
    const watch = new Stopwatch();
    const { open } = this.owned.log.entry;
    if (open !== undefined) return this.runWithRetries(open, undefined, watch);
    if (this.owned.runner.hasBacklog) return this.runNew([], undefined, watch);
    const batch = await watch.time('read', () => this.opened.input.next());
    return batch && this.runNew(batch.rows, batch.offset, watch);
  }

  /** Runs a batch with no rows, if a timeout, a window or an expiry was due at `time`. */
  async runDue(time: number): Promise<Progress | undefined> {
    const { runner, log } = this.owned;
    const due = await runner.isDue(time).catch(async (error: unknown) => {
      await log.confirm();
      throw error;
    });
    return due ? this.runNew([], undefined, new Stopwatch()) : undefined;
  }

  now(): number {
    return this.clock.after(this.owned.log.entry.batch?.time, this.owned.runner.hasBacklog);
  }

  async close(): Promise<void> {
    try {
      await this.input?.close();
    } finally {
      await this.sink?.close?.();
    }
  }

  private get opened() {
    return { input: this.input as Input, sink: this.sink as SinkWriter<unknown> };
  }

  private async openInput(): Promise<void> {
    const { files, log, settings } = this.owned;
    const isLocal =
      settings.checkpointLocation !== undefined && localFolderOf(settings.checkpointLocation) !== undefined;
    const offsets = (await wholeBatchOf(files, log.entry))?.offsets ?? [];
    this.input = await Input.open(this.source, {
      offsets,
      availableNow: this.options.availableNow,
      signal: this.signal,
      ownFolders: isLocal ? [files.locate(LOG_FOLDER), files.locate('state')] : [],
    });
  }

  private async runNew(rows: readonly unknown[], offset: unknown, watch: Stopwatch): Promise<Progress> {
    const open = { batchId: this.owned.runner.position.version, time: this.now(), offset };
    await watch.time('log', () => this.owned.log.append({ open }));
    return this.runWithRetries(open, rows, watch);
  }

  /** Without `rows`, the source replays them. A retry replays too, since the functions may have changed the rows. */
  private async runWithRetries(open: OpenBatch, rows: readonly unknown[] | undefined, watch: Stopwatch) {
    const { queryName } = this.owned.settings;
    for (let attempt = 1; ; attempt++) {
      try {
        const given = attempt === 1 ? rows : undefined;
        return await this.telemetry.observe(queryName, open.batchId, () => this.run(open, given, watch));
      } catch (error) {
        const { replayable } = this.opened.input;
        await this.recover(error, attempt < MAX_ATTEMPTS && (replayable || rows === undefined || rows.length === 0));
        // Only a new reader can replay. Any other is left open, since closing an iterable would end it for good.
        if (replayable && open.offset !== undefined) await this.reopenInput();
      }
    }
  }

  /**
   * Gets ready to run a batch again, or throws. That is worth it when a commit's answer was lost, and when the stores
   * were fenced although the log is still ours: a predecessor that stalled while starting can do that, and then stops.
   */
  private async recover(error: unknown, mayRetry: boolean): Promise<void> {
    const { log, runner } = this.owned;
    if (error instanceof QueryError) throw error;
    // A successor may also have pruned or replaced the versions that this process was using.
    await log.confirm();
    if (!mayRetry || !(hasCode(error, 'FENCED') || hasCode(error, 'COMMIT_UNKNOWN'))) throw error;
    await runner.release();
    await fenceStores(runner, log, () => runner.resume(positionAfter(log.entry.batch), this.now()));
  }

  private async reopenInput(): Promise<void> {
    const { input } = this.opened;
    this.input = undefined;
    await input.close();
    await this.openInput();
  }

  private async run(open: OpenBatch, given: readonly unknown[] | undefined, watch: Stopwatch): Promise<Progress> {
    const { log, runner, settings } = this.owned;
    const { input, sink } = this.opened;
    const { batchId, time } = open;
    const rows = given ?? (await watch.time('read', () => input.replay(open.offset)));
    const inForce = runner.position.watermarks.map(({ current }) => current ?? -Infinity);

    const pending = await watch.time('process', () => runner.run(rows, time));
    const committing = watch.time('commit', () => pending.commit());
    if (this.options.intervalMs === 0 && !this.signal.aborted) input.readAhead();
    const operators = await committing;
    await watch.time('sink', async () => {
      try {
        await sink.write(pending.rows, batchId);
      } catch (error) {
        throw new QueryError('SINK_FAILED', { batchId, step: 'its sink' }, error);
      }
    });
    await watch.time('log', async () => {
      // Before the commit, which records the outcome: this may be the last batch of the run.
      if (batchId % PRUNE_EVERY === 0) await log.prune(await this.earliestRetained(batchId));
      const { offsets, partialOffsets } = input.advance(batchId, open.offset);
      const { commitIds, watermarks, backlog } = pending.position;
      const query = { ...log.entry.query, operators: runner.operators };
      await log.append({
        query,
        batch: { batchId, time, offsets, watermarks, backlog, commitIds },
        partialOffsets,
        open: undefined,
      });
    });

    const watermark = Math.min(...inForce);
    return {
      ...{ queryName: settings.queryName, batchId, time, replayed: given === undefined },
      ...{ inputRows: rows.length, outputRows: pending.rows.length },
      watermark: Number.isFinite(watermark) ? watermark : undefined,
      ...totalsOf(operators),
      durationMs: watch.durations,
    };
  }

  /** The backend decides how many versions it keeps, and the log follows it. */
  private async earliestRetained(batchId: number): Promise<number> {
    const { runner, provider, settings } = this.owned;
    if (runner.operators.length === 0) return batchId + 1 - (settings.minBatchesToRetain ?? DEFAULT_RETENTION);
    return (await provider.versions({})).earliest - 1;
  }
}
