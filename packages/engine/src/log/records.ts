import { needsFormat2, type OperatorDescription, type StoreDescription } from '../metadata/description';
import type { Watermark } from '../runtime/watermark';

export type RecordedConfig = Readonly<Record<string, string | number | boolean>>;

/** What a checkpoint knows of its query. */
export interface QueryRecord {
  /** Unique to the checkpoint. It is the `stateId`. */
  readonly id: string;
  /** The `recordableConfig` that finds the state, together with `stateId` and `checkpointLocation`. */
  readonly config: RecordedConfig;
  /** Settings that a tool has made for queries that do not set them. None can choose a backend or an address. */
  readonly defaults?: RecordedConfig;
  /** The kind of source. If absent, any will do. */
  readonly source?: string;
  /** What that source read, if it says. */
  readonly origin?: string;
  /** The number of sources, if there are several. Each offset then has a part for each. */
  readonly inputs?: number;
  readonly partitions: number;
  /** If there are none, any operators and any number of partitions fit, and start with no state. */
  readonly operators: readonly OperatorDescription[];
  readonly retired?: readonly RetiredStore[];
  /** The state in the checkpoint's files is being copied to a server, under this `id`. The files still count. */
  readonly importing?: true;
}

/** The store of a variable that the query no longer has. It is dropped when its last batch is no longer retained. */
export interface RetiredStore {
  readonly operatorId: number;
  readonly storeName: string;
  readonly variable: string;
  readonly description: StoreDescription;
  readonly lastBatchId: number;
}

/** A committed batch. It made version `batchId + 1` of every store. */
export interface BatchRecord {
  readonly batchId: number;
  readonly time: number;
  /** What the source has read, up to and with this batch. */
  readonly offsets: readonly unknown[];
  /** For the next batch. */
  readonly watermarks: readonly Watermark[];
  /** It left work that was due, which comes before any more input. */
  readonly backlog?: true | undefined;
  /** By store label. A store that is not here does not exist, and the query makes it when it starts. */
  readonly commitIds: Readonly<Record<string, string>>;
}

/** A batch whose input and time are fixed, and that is not committed yet. */
export interface OpenBatch {
  readonly batchId: number;
  readonly time: number;
  /** For a query with `idleAfter`: from when its inputs may count as idle. */
  readonly watchedSince?: number | undefined;
  /** Absent for a batch that runs only because something is due. */
  readonly offset?: unknown;
  /** What `mapAsync` gave, once the sink may have seen its effects. A replay uses these instead of calling it again. */
  readonly asyncResults?: readonly string[];
}

export interface CheckpointRecord {
  readonly query: QueryRecord;
  /** Absent until the first batch is committed. */
  readonly batch?: BatchRecord | undefined;
  readonly open?: OpenBatch | undefined;
}

/** One file of the log. Each says where the whole query stands, so the last one is enough to go on from. */
export interface LogEntry extends CheckpointRecord {
  /** Never repeats. */
  readonly token: string;
  /** The number of the oldest entry that counts. Any before it are being pruned, or came from a fenced process. */
  readonly first: number;
  /**
   * The number of the last entry from before `batch` was committed, or -1.
   * This entry supersedes those in between, which may be gone, or have come from a fenced process.
   */
  readonly after: number;
  /** `batch.offsets` holds only what that batch read, and entries before this one hold the rest. */
  readonly partialOffsets?: true | undefined;
}

export interface NumberedEntry extends LogEntry {
  readonly number: number;
}

/** The oldest format that can hold an entry, so that a query which uses nothing newer can still go back to that release. */
export function formatOf({ query, open }: CheckpointRecord): number {
  return query.inputs !== undefined || open?.asyncResults !== undefined || query.operators.some(needsFormat2) ? 2 : 1;
}
