import { invalidArgument, show } from '@statekeep/core/for-packages';
import type { BatchRecord, LogEntry } from '../log/records';
import type { Source, SourceBatch, SourceReader, SourceStart } from '../source';

/** A source whose offsets add up has them merged once in this many batches. */
const MERGE_EVERY = 100;

export type Advanced = Pick<BatchRecord, 'offsets'> & Pick<LogEntry, 'partialOffsets'>;

/** One of a query's sources: its reader, the batch that is being read ahead, and the offsets to log. */
export class Input {
  private ahead: Promise<SourceBatch<unknown> | undefined> | undefined;
  /** The offset of the replayed batch, if its rows were not the logged ones. */
  private revision: unknown;
  private closing: Promise<void> | undefined;

  private constructor(
    private readonly source: Source<unknown>,
    private readonly reader: SourceReader<unknown>,
    private offsets: readonly unknown[],
  ) {}

  static async open(source: Source<unknown>, start: SourceStart<unknown>): Promise<Input> {
    return new Input(source, await source.open(start), start.offsets);
  }

  get replayable(): boolean {
    return this.reader.replay !== undefined;
  }

  get revised(): boolean {
    return this.revision !== undefined;
  }

  async reads(path: string): Promise<boolean> {
    return (await this.reader.reads?.(path)) ?? false;
  }

  async replay(offset: unknown): Promise<readonly unknown[]> {
    const revise = (revision: unknown): void => void (this.revision = JSON.parse(JSON.stringify(revision)));
    return offset === undefined ? [] : ((await this.reader.replay?.(offset, revise)) ?? []);
  }

  /** Begins to read the next batch, so that parsing it overlaps this one's I/O. A failure waits for `next`. */
  readAhead(): void {
    if (!this.replayable) return;
    this.ahead ??= this.read();
    this.ahead.catch(() => undefined);
  }

  async next(): Promise<SourceBatch<unknown> | undefined> {
    const { ahead } = this;
    this.ahead = undefined;
    return (await ahead) ?? this.read();
  }

  /** Notes that a batch read `offset`, and returns what its commit has to log. */
  advance(batchId: number, offset: unknown): Advanced {
    const own = offset === undefined ? [] : [this.revision ?? offset];
    this.revision = undefined;
    this.offsets = [...this.offsets, ...own];
    if (this.source.merge === undefined) this.offsets = this.offsets.slice(-1);
    else if (batchId % MERGE_EVERY !== 0) return { offsets: own, partialOffsets: true };
    else if (this.offsets.length > 1) this.offsets = [this.source.merge(this.offsets)];
    return { offsets: this.offsets, partialOffsets: undefined };
  }

  close(): Promise<void> {
    return (this.closing ??= Promise.allSettled([this.ahead]).then(() => this.reader.close?.()));
  }

  private async read(): Promise<SourceBatch<unknown> | undefined> {
    const batch = await this.reader.next();
    if (batch === undefined) return undefined;
    if (!Array.isArray(batch.rows) || batch.offset === undefined)
      throw invalidArgument(
        `The source ${show(this.source.name)} must return { rows, offset }, with an array of rows.`,
      );
    // A copy, and the very one that a restart would get.
    return { rows: batch.rows, offset: JSON.parse(JSON.stringify(batch.offset)) };
  }
}
