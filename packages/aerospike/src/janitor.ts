import { performance } from 'node:perf_hooks';

/** After each job it rests this many times as long as the job took, which leaves commits nine tenths of the time. */
const REST_FACTOR = 9;

/** Runs jobs in the background, one at a time. A store's newer job replaces one that is still waiting. */
export class Janitor {
  private readonly waiting = new Map<string, () => Promise<void>>();
  private busy = false;
  private stopped = false;
  private rest: NodeJS.Timeout | undefined;

  schedule(store: string, job: () => Promise<void>): void {
    this.waiting.set(store, job);
    if (!this.busy) void this.runNext();
  }

  stop(): void {
    this.stopped = true;
    clearTimeout(this.rest);
  }

  private async runNext(): Promise<void> {
    const [next] = this.waiting;
    this.busy = next !== undefined;
    if (next === undefined) return;
    const [store, job] = next;
    this.waiting.delete(store);
    const start = performance.now();
    // A later job does what this one leaves, and doMaintenance reports a failure that lasts.
    await job().catch(() => undefined);
    if (this.stopped) return;
    this.rest = setTimeout(() => void this.runNext(), (performance.now() - start) * REST_FACTOR).unref();
  }
}
