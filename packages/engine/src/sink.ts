import type { Config } from '@statekeep/core';

/** Where a query's rows go. After a crash a batch may come a second time, with the same id. */
export interface Sink<T> {
  /** Called once for each start of a query. */
  open(start: SinkStart): Promise<SinkWriter<T>>;
}

export interface SinkStart {
  /** The first batch that this start will write. */
  readonly batchId: number;
  /** Whether an earlier start began that batch, and so may have written it. */
  readonly replayed: boolean;
  /** The query's config, without the engine's own options. */
  readonly config: Config;
  /** Whether the query's source would read a local file at this path. */
  readonly isInput?: (path: string) => Promise<boolean>;
  /** To ask in `write`: whether the batch is replayed from mended input, so that an earlier output of it is out of date. */
  readonly isRevised?: () => boolean;
}

export interface SinkWriter<T> {
  /** Called for every batch, in order, also with no rows. The batch is logged as committed when this resolves. */
  write(rows: readonly T[], batchId: number): Promise<void>;
  close?(): Promise<void>;
}
