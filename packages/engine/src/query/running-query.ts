import { setImmediate } from 'node:timers/promises';
import { invalidArgument, show, showOnly } from '@statekeep/core/for-packages';
import type { BatchRunner } from './batch-runner';
import { explainFailure } from './explain-failure';
import type { EngineOptions } from './options';
import type { Progress } from './progress';
import type { Query } from './query';
import type { Resources } from './resources';
import type { OwnedCheckpoint } from './take-over';
import { reportUnheard } from './unheard-failures';

/** How often a query with no interval looks for input while there is none. */
const POLL_MS = 100;
/** An idle query writes nothing, so it has to look whether it was fenced. */
const CONFIRM_MS = 1000;

/** Decides when batches run, until it is stopped or one fails. */
export class RunningQuery implements Query {
  readonly id: string;
  readonly name: string;
  isActive = true;
  lastProgress: Progress | undefined;
  private readonly listeners = new Set<(progress: Progress) => void>();
  private readonly ended: Promise<void>;
  /** Whether `awaitTermination` has been called, so that a failure is heard of. */
  private awaited = false;
  private onHeard: (() => void) | undefined;
  /** The calls of `processAllAvailable` that have not returned. */
  private readonly waiting = new Set<(outcome?: Promise<void>) => void>();
  private wake: (() => void) | undefined;

  constructor(
    private readonly batches: BatchRunner,
    private readonly owned: OwnedCheckpoint,
    private readonly options: EngineOptions,
    private readonly stopping: AbortController,
    resources: Resources,
  ) {
    this.id = owned.log.entry.query.id;
    this.name = owned.settings.queryName;
    stopping.signal.addEventListener('abort', () => this.wake?.());
    this.ended = this.loop()
      .finally(() => stopping.abort())
      .then(
        () => resources.close(),
        async (error: unknown) => resources.abandon(await explainFailure(error, owned)),
      )
      .finally(() => (this.isActive = false));
    void this.ended
      .catch((error: unknown) => {
        if (!this.awaited && this.waiting.size === 0) this.onHeard = reportUnheard(this.name, error);
      })
      .finally(() => this.answer([...this.waiting], this.ended));
  }

  on(event: string, listener: (progress: Progress) => void): this {
    if (event !== 'progress')
      throw invalidArgument(
        `A query has only the event 'progress', not ${show(event)}. Its end is awaitTermination().`,
      );
    this.listeners.add(listener);
    return this;
  }

  off(_event: 'progress', listener: (progress: Progress) => void): this {
    this.listeners.delete(listener);
    return this;
  }

  awaitTermination(): Promise<void> {
    this.awaited = true;
    this.onHeard?.();
    return this.ended;
  }

  processAllAvailable(): Promise<void> {
    if (!this.isActive) return this.awaitTermination();
    this.wake?.();
    return new Promise((resolve) => this.waiting.add(resolve));
  }

  async stop(): Promise<void> {
    this.stopping.abort();
    await this.ended.catch(() => undefined);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.stop();
  }

  private async loop(): Promise<void> {
    const { availableNow, intervalMs } = this.options;
    let confirmedAt = performance.now();
    while (await this.goesOn()) {
      const started = performance.now();
      const callers = [...this.waiting];
      if (availableNow || callers.length > 0) {
        await this.drain();
        if (availableNow || this.stopped()) return;
        this.answer(callers);
        await this.sleep(intervalMs || POLL_MS);
      } else if ((await this.report(this.batches.runInput())) || (await this.runDue(this.batches.now()))) {
        if (!this.owned.runner.hasBacklog) await this.sleep(started + intervalMs - performance.now());
      } else {
        if (started - confirmedAt > CONFIRM_MS) {
          await this.owned.log.confirm();
          confirmedAt = started;
        }
        await this.sleep(intervalMs || POLL_MS);
      }
    }
  }

  private answer(callers: readonly ((outcome?: Promise<void>) => void)[], outcome?: Promise<void>): void {
    for (const resolve of callers) {
      this.waiting.delete(resolve);
      resolve(outcome);
    }
  }

  /** The time stands still once the input has run out, or timeouts that set new ones could go on for ever. */
  private async drain(): Promise<void> {
    while ((await this.goesOn()) && (await this.report(this.batches.runInput())));
    const time = this.batches.now();
    while (await this.runDue(time));
  }

  private async runDue(time: number): Promise<boolean> {
    return (await this.goesOn()) && (await this.report(this.batches.runDue(time)));
  }

  /** Whether a batch ran. */
  private async report(batch: Promise<Progress | undefined>): Promise<boolean> {
    const progress = await batch;
    if (progress === undefined) return false;
    this.lastProgress = progress;
    for (const listener of [...this.listeners]) listener(progress);
    return true;
  }

  /** A batch may need no I/O, and signals and timers must still get their turn. The first wait lets listeners be added. */
  private async goesOn(): Promise<boolean> {
    await setImmediate();
    return !this.stopped();
  }

  private stopped(): boolean {
    return this.stopping.signal.aborted;
  }

  private async sleep(millis: number): Promise<void> {
    if (millis <= 0 || this.stopped() || this.waiting.size > 0) return;
    let timer: NodeJS.Timeout | undefined;
    await new Promise<void>((resolve) => (timer = setTimeout((this.wake = resolve), millis)));
    clearTimeout(timer);
  }
}

showOnly(RunningQuery, 'Query', ['id', 'name', 'isActive', 'lastProgress']);
