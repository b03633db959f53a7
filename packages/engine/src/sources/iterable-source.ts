import { Readable } from 'node:stream';
import { checkOptionNames, invalidArgument, show } from '@statekeep/core/for-packages';
import { checkInteger } from '../arguments';
import type { Source, SourceBatch, SourceReader, SourceStart } from '../source';
import { millisOf } from '../time';

export interface IterableSourceOptions {
  /** 10,000 by default. */
  maxRowsPerBatch?: number;
  /** How long a batch waits for more rows. 100 by default. */
  maxWaitMs?: number;
}

/**
 * Reads any async iterable, such as a Node stream. It cannot be replayed, so each row counts at most once:
 * a failure loses the rows of the open batch, and a stop loses the one row that is being waited for.
 */
export function iterableSource<T>(rows: AsyncIterable<T>, options: IterableSourceOptions = {}): Source<T, null> {
  if (!(Symbol.asyncIterator in Object(rows)))
    throw invalidArgument(`iterableSource needs an async iterable, not ${show(rows)}.`);
  checkOptionNames('iterableSource', options, ['maxRowsPerBatch', 'maxWaitMs']);
  const { maxRowsPerBatch = 10_000, maxWaitMs = 100 } = options;
  const limits = {
    rows: checkInteger('maxRowsPerBatch', maxRowsPerBatch, 1),
    waitMs: millisOf('maxWaitMs', maxWaitMs, 1),
  };
  return {
    name: 'iterable',
    open: (start) => Promise.resolve(new IterableReader(rows, limits, start)),
  };
}

/** Pulls rows only while a batch is being filled, so that few are at risk and a slow query holds the producer back. */
class IterableReader<T> implements SourceReader<T, null> {
  private readonly iterator: AsyncIterator<T>;
  private readonly rows: T[] = [];
  private pulling = false;
  private done = false;
  private failure: { error: unknown } | undefined;
  /** Present while a batch is being filled. */
  private finish: (() => void) | undefined;

  constructor(
    private readonly iterable: AsyncIterable<T>,
    private readonly limits: { rows: number; waitMs: number },
    private readonly start: SourceStart<null>,
  ) {
    this.iterator = iterable[Symbol.asyncIterator]();
    start.signal.addEventListener('abort', () => this.finish?.());
  }

  async next(): Promise<SourceBatch<T, null> | undefined> {
    // What is available now is all that the iterable will ever give.
    do await this.fill();
    while (this.start.availableNow && this.rows.length === 0 && !this.done && !this.start.signal.aborted);
    if (this.rows.length > 0) return { rows: this.rows.splice(0), offset: null };
    if (this.failure !== undefined) throw this.failure.error;
    return undefined;
  }

  async close(): Promise<void> {
    const closing = this.done ? undefined : this.iterator.return?.();
    if (this.pulling) {
      // A generator that is waiting for a row returns only when it has got one, and a silent stream would keep the process alive.
      closing?.catch(() => undefined);
      if (this.iterable instanceof Readable) this.iterable.destroy();
    } else await closing;
  }

  private async fill(): Promise<void> {
    if (this.done || this.start.signal.aborted) return;
    let timer: NodeJS.Timeout | undefined;
    await new Promise<void>((resolve) => {
      timer = setTimeout((this.finish = resolve), this.limits.waitMs);
      if (!this.pulling) void this.pull();
    });
    clearTimeout(timer);
    this.finish = undefined;
  }

  private async pull(): Promise<void> {
    this.pulling = true;
    try {
      while (this.finish !== undefined && !this.done && this.rows.length < this.limits.rows) {
        const result = await this.iterator.next();
        if (result.done === true) this.done = true;
        else this.rows.push(result.value);
      }
    } catch (error) {
      this.done = true;
      this.failure = { error };
    }
    this.pulling = false;
    this.finish?.();
  }
}
