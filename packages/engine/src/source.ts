/**
 * Where a query's rows come from. `O` is an offset: JSON data that says what one batch read.
 * The engine logs a batch's offset before it runs the batch, and hands the offsets back after a restart.
 */
export interface Source<T, O = unknown> {
  /** The kind of source, such as `'files'`. A checkpoint refuses another kind, whose offsets would mean something else. */
  readonly name: string;

  /** What it reads, such as a folder, without secrets. A restart with another origin gets a warning. */
  readonly origin?: string;

  /** Called at each start of a query, and again when a running query has to replay a batch. */
  open(start: SourceStart<O>): Promise<SourceReader<T, O>>;

  /**
   * For a source whose position keeps growing, like the set of files that it has read. With this method an offset
   * holds only what its own batch adds, and now and then the engine replaces the past ones with their merger.
   * Without it an offset is the whole position, and only the last one is kept.
   */
  merge?(offsets: readonly O[]): O;
}

export interface SourceStart<O> {
  /** What the committed batches read, oldest first. None for a new query, and at most one without `merge`. */
  readonly offsets: readonly O[];
  /** The query takes the input that exists now, and stops the first time that `next` finds nothing. */
  readonly availableNow: boolean;
  /** Aborted when the query is asked to stop. A call of `next` that is waiting for input then returns what it has. */
  readonly signal: AbortSignal;
  /** The local folders in which the query keeps its checkpoint. A source that would read from them must refuse to. */
  readonly ownFolders?: readonly string[];
}

/** A cursor that starts after the committed batches. Its calls never overlap, and none but `close` follows a failure. */
export interface SourceReader<T, O = unknown> {
  /**
   * Reads a bounded batch and moves past it, or returns `undefined` if there is nothing new.
   * A batch may have no rows. The engine may read one batch ahead of the one that it is committing.
   */
  next(): Promise<SourceBatch<T, O> | undefined>;

  /**
   * Reads again the very rows of a batch that was logged but not committed, and moves past them.
   * It is called at most once, before any `next`. Without this method those rows are lost, and nothing is read ahead.
   * If the rows have been mended since, it may give them as they are now, and pass `revise` the offset to commit instead.
   */
  replay?(offset: O, revise?: (offset: O) => void): Promise<readonly T[]>;

  /** For a source of local files: whether one at this path would be input. A sink asks before it writes there. */
  reads?(path: string): Promise<boolean>;

  close?(): Promise<void>;
}

export interface SourceBatch<T, O = unknown> {
  readonly rows: readonly T[];
  readonly offset: O;
}
