import { isDeepStrictEqual } from 'node:util';
import { localFolderOf } from '@statekeep/checkpoint';
import { hasCode } from '@statekeep/core/for-packages';
import { QueryError } from '../errors';
import { resetAdvice } from '../log/advice';
import { LOG_FOLDER } from '../log/log-files';
import { wholeBatchOf } from '../log/read-log';
import type { OpenBatch, QueryRecord } from '../log/records';
import { BatchClock } from '../runtime/batch-clock';
import type { Plan } from '../runtime/plan';
import type { SinkWriter } from '../sink';
import { fenceStores, MAX_ATTEMPTS } from './fence-stores';
import { Inputs, type InputBatch } from './inputs';
import type { EngineOptions } from './options';
import { Stopwatch, totalsOf, type Progress } from './progress';
import { dropRetired } from './retired-stores';
import { positionAfter, type OwnedCheckpoint } from './take-over';
import { Telemetry } from './telemetry';

const PRUNE_EVERY = 10;
/** For a query that has no stores to follow. */
const DEFAULT_RETENTION = 100;

/** Runs batches one at a time: logs the offset, runs the plan, commits the state, feeds the sink, logs the commit. */
export class BatchRunner {
  private readonly telemetry = new Telemetry();
  private readonly clock: BatchClock;
  private readonly inputs: Inputs;
  private readonly watchedSince: number | undefined;
  private sink: SinkWriter<unknown> | undefined;

  constructor(
    plan: Plan,
    private readonly owned: OwnedCheckpoint,
    private readonly options: EngineOptions,
    private readonly signal: AbortSignal,
  ) {
    const { files, settings } = owned;
    const { checkpointLocation } = settings;
    this.clock = new BatchClock(settings.clock, resetAdvice(checkpointLocation && files.locate('')).time);
    const isLocal = checkpointLocation !== undefined && localFolderOf(checkpointLocation) !== undefined;
    const ownFolders = isLocal ? [files.locate(LOG_FOLDER), files.locate('state')] : [];
    // With availableNow, a source that has nothing has had nothing for all the time that the query was down.
    this.watchedSince = plan.hasIdleInputs && !options.availableNow ? settings.clock() : undefined;
    this.inputs = new Inputs(plan, { availableNow: options.availableNow, signal, ownFolders });
  }

  async open(): Promise<void> {
    const { log, runner, config } = this.owned;
    await this.openInputs();
    const replayed = log.entry.open !== undefined;
    this.sink = await this.options.sink.open({
      batchId: runner.position.version,
      replayed,
      config,
      isInput: (path) => this.inputs.reads(path),
      isRevised: () => this.inputs.revised,
    });
  }

  /** Runs the batch that was left open, or one for a backlog, or else one with new input, if there is any. */
  async runInput(): Promise<Progress | undefined> {
    const watch = new Stopwatch();
    const { open } = this.owned.log.entry;
    if (open !== undefined) return this.runWithRetries(open, undefined, watch);
    const { hasBacklog, position } = this.owned.runner;
    const batch = hasBacklog
      ? this.inputs.nothing
      : await watch.time('read', () => this.inputs.next(position.watermarks));
    return batch && this.runNew(batch, watch);
  }

  /** Runs a batch with no rows, if a timeout, a window or an expiry was due at `time`. */
  async runDue(time: number): Promise<Progress | undefined> {
    const { runner, log } = this.owned;
    const due = await runner.isDue({ time, watchedSince: this.watchedSince }).catch(async (error: unknown) => {
      await log.confirm();
      throw error;
    });
    return due ? this.runNew(this.inputs.nothing, new Stopwatch()) : undefined;
  }

  now(): number {
    return this.clock.after(this.owned.log.entry.batch?.time, this.owned.runner.hasBacklog);
  }

  async close(): Promise<void> {
    try {
      await this.inputs.close();
    } finally {
      await this.sink?.close?.();
    }
  }

  private async openInputs(): Promise<void> {
    const { files, log } = this.owned;
    await this.inputs.open((await wholeBatchOf(files, log.entry))?.offsets ?? []);
  }

  private async runNew(batch: InputBatch, watch: Stopwatch): Promise<Progress> {
    const open = {
      batchId: this.owned.runner.position.version,
      time: this.now(),
      watchedSince: this.watchedSince,
      offset: batch.offset,
    };
    await watch.time('log', () => this.owned.log.append({ open }));
    return this.runWithRetries(open, batch, watch);
  }

  /** Without a `batch`, the sources replay it. A retry replays too, since the functions may have changed the rows. */
  private async runWithRetries(open: OpenBatch, batch: InputBatch | undefined, watch: Stopwatch) {
    const { queryName } = this.owned.settings;
    for (let attempt = 1; ; attempt++) {
      try {
        const given = attempt === 1 ? batch?.rows : undefined;
        return await this.telemetry.observe(queryName, open.batchId, () => this.run(open, given, watch));
      } catch (error) {
        await this.recover(error, attempt < MAX_ATTEMPTS && (batch === undefined || this.inputs.canReplay(batch)));
        if (open.offset !== undefined) await this.openInputs();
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

  private async run(open: OpenBatch, given: InputBatch['rows'] | undefined, watch: Stopwatch): Promise<Progress> {
    const { log, runner, provider, settings } = this.owned;
    const { inputs } = this;
    const sink = this.sink as SinkWriter<unknown>;
    const { batchId, time } = open;
    const rows = given ?? (await watch.time('read', () => inputs.replay(open.offset)));

    const pending = await watch.time('process', () => runner.run(rows, open, inputs.revised ? [] : open.asyncResults));
    const committing = watch.time('commit', () => pending.commit());
    if (this.options.intervalMs === 0 && !this.signal.aborted) inputs.readAhead();
    const operators = await committing;
    // No sooner, so that a result on which the batch fails is fetched anew.
    const { asyncResults } = pending;
    if (asyncResults.length > 0 && !isDeepStrictEqual(asyncResults, open.asyncResults))
      await watch.time('log', () => log.append({ open: { ...open, asyncResults } }));
    await watch.time('sink', async () => {
      try {
        await sink.write(pending.rows, batchId);
      } catch (error) {
        throw new QueryError('SINK_FAILED', { batchId, step: 'its sink' }, error);
      }
    });
    await watch.time('log', async () => {
      // Before the commit, which records the outcome: this may be the last batch of the run.
      let query: QueryRecord = { ...log.entry.query, operators: runner.operators };
      if (batchId % PRUNE_EVERY === 0) {
        const earliest = await this.earliestRetained(batchId);
        await log.prune(earliest);
        query = await dropRetired(provider, query, earliest);
      }
      const { offsets, partialOffsets } = inputs.advance(batchId, open.offset);
      const { commitIds, watermarks, backlog } = pending.position;
      await log.append({
        query,
        batch: { batchId, time, offsets, watermarks, backlog, commitIds },
        partialOffsets,
        open: undefined,
      });
    });

    return {
      ...{ queryName: settings.queryName, batchId, time, replayed: given === undefined },
      ...{ inputRows: rows.reduce((sum, { length }) => sum + length, 0), outputRows: pending.rows.length },
      watermark: pending.watermark,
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
