import type { CheckpointFiles } from '@statekeep/checkpoint';
import type { Config, VersionInfo } from '@statekeep/core';
import type { ItemField, VariableItem } from '@statekeep/engine/for-tools';

/**
 * All that the tools know of a kind of checkpoint. It resolves to `undefined` for a folder of another kind.
 * The tools check batches, operators, stores and partitions against what it describes before they ask for them.
 */
export type Format = (source: OpenRequest) => Promise<OpenedCheckpoint | undefined>;

export interface OpenRequest {
  readonly files: CheckpointFiles;
  /** The user's config, flat, with `checkpointLocation`. */
  readonly config: Config;
  /** Spark DDL, for a checkpoint that holds no schema. */
  readonly keySchema: string | undefined;
  readonly valueSchema: string | undefined;
  /** The operator that the user chose, and which the schemas are meant for. */
  readonly operatorId: number | undefined;
  /** Spark's name for its kind, for a checkpoint that does not record it. */
  readonly operatorName: string | undefined;
  /** Set by `verify` and `savepoint --batch`, which must get as far into a damaged checkpoint as they can. */
  readonly salvage: boolean;
  /** Set by `savepoint --exclude-state`, which must work when the state is lost, damaged or out of reach. */
  readonly logOnly: boolean;
  /** For what the user should know although the tool succeeds. */
  readonly warn: (message: string) => void;
}

/** Nothing here changes the checkpoint. Rows move in arrays of at most some thousand, and some megabytes. */
export interface OpenedCheckpoint extends AsyncDisposable {
  readonly format: string;
  /** The committed batches that can still be read, oldest first. */
  readonly batches: readonly number[];
  /** There is no commit log, as in Spark 2.1, so the batches can be read but none is known to be committed. */
  readonly unconfirmed?: boolean;
  /** As of a batch, or with `undefined` as far as is known before any. */
  describe(batch: number | undefined): Promise<CheckpointLayout>;
  measure(batch: number, part: Part): Promise<Measure>;
  /** The state after a batch. It may use `keys` to skip rows; the tools filter what it gives in any case. */
  read(batch: number, part: Part, keys?: KeyFilter): AsyncIterable<readonly StoredRow[]>;
  /** The net puts and removals of one batch. */
  changes(batch: number, part: Part): AsyncIterable<readonly StoredChange[]>;
  /** It reports damage, and throws only if it cannot look. */
  verify(progress: ProgressMeter): Promise<Verdict>;
  /** Writes a checkpoint that resumes after `batch`. The last file that it creates is the one that makes the target usable. */
  copy(batch: number, target: Target, edits: Edits, progress: ProgressMeter): Promise<Written>;
  /** `copy` for a checkpoint with no batch yet, if its query can start from written state. */
  bootstrap?(target: Target, edits: Edits, progress: ProgressMeter): Promise<Written>;
}

export interface CheckpointLayout {
  /** The backend or provider that holds the state, as its users name it. */
  readonly backend: string;
  /** Absent if the partitions have no version in common. */
  readonly stateVersion: number | undefined;
  readonly operators: readonly OperatorLayout[];
  /** The query's sources, where the checkpoint records them. */
  readonly inputs?: readonly InputLayout[];
  /** The highest of the query's watermarks, if it has reached any. */
  readonly watermark?: number | undefined;
  /** The time of the batch, or of a later one that was begun. Absent where a query's time follows its clock back. */
  readonly latestTime?: number | undefined;
  /** More for `inspect` to show, such as the watermark. */
  readonly details: Details;
}

export interface InputLayout {
  readonly source: string;
  readonly origin: string | undefined;
}

export type Details = Readonly<Record<string, string | number | boolean>>;

export interface OperatorLayout {
  readonly id: number;
  readonly name: string;
  readonly partitions: number;
  /** The tools take the store named `default` unless told otherwise, or else the only one. Of variables they take all. */
  readonly stores: readonly StoreLayout[];
  readonly details: Details;
}

export interface StoreLayout {
  readonly name: string;
  /** For people, in the format's own notation. */
  readonly keySchema: string | undefined;
  readonly valueSchema: string | undefined;
  /** For reading text, from CSV or `--key`. */
  readonly keyShape: Shape | undefined;
  readonly valueShape: Shape | undefined;
  /** If keys are arrays that hold the user's key, such as `[window, key]`: its index, so that filters match it too. */
  readonly keyAt?: number | undefined;
  /** The shape of the key at that index. */
  readonly innerKeyShape?: Shape | undefined;
  /** Present if it is a variable or an operator's timers. Its rows are then items, of which a key may have many. */
  readonly variable?: VariableLayout | undefined;
  /** Nothing describes it, so some of its rows may be items of lists or maps. */
  readonly undescribed?: boolean;
}

export interface VariableLayout {
  readonly kind: string;
  readonly fields: readonly ItemField[];
  /** It follows from the operator's other variables, so the tools take it only by name. */
  readonly derived: boolean;
}

/** A type's name, or an object's fields. Text stays text where it says `string`; where it says `any`, JSON is parsed. */
export type Shape = string | { readonly [field: string]: Shape };

export interface StoreRef {
  readonly operatorId: number;
  readonly storeName: string;
}

/** One partition of one store. */
export interface Part extends StoreRef {
  readonly partitionId: number;
}

export interface Measure {
  readonly numKeys: number;
  readonly sizeBytes: number;
  readonly expiry?: VersionInfo['expiry'] | undefined;
}

/** A part that is `undefined` does not filter. */
export interface KeyFilter {
  readonly key?: unknown;
  readonly prefix?: unknown;
  /** Whether a key passes the filter. */
  readonly matches?: ((key: unknown) => boolean) | undefined;
}

export interface StoredRow extends VariableItem {
  variable?: string | undefined;
}

export interface StoredChange extends Omit<VariableItem, 'touchedAt' | 'expirySecs'> {
  /** `undefined` for a removal. */
  value: unknown;
  expired?: true;
}

export interface Verdict {
  /** One line each, which names the file or the store. */
  readonly problems: readonly string[];
  /** The newest batch whose logs and state can be read in full. */
  readonly lastWholeBatchId: number | undefined;
}

export interface ProgressMeter {
  /** Begins a stage. With no total, it shows a count and no bar. */
  start(stage: string, total?: number): void;
  /** It throws once the tool is cancelled, so call it for each array of rows. */
  advance(count: number): void;
}

/** An empty place. The tools delete what is in it if `copy` throws. */
export interface Target {
  readonly files: CheckpointFiles;
  /** The config that opens `files`. A local target is written under another name, and renamed when it is whole. */
  readonly config: Config;
  /** The absolute path or URL that it will have in the end. */
  readonly location: string;
  /** A local folder for temporary files, which the tools delete. */
  readonly scratch: string;
}

export interface Written {
  /** The backend or provider that the copy is for. */
  readonly backend: string;
}

/** How a copy differs from its source. A format refuses what it cannot do, with `INVALID_ARGUMENT`. */
export interface Edits {
  /** `savepoint --set`: recorded settings to override. */
  readonly settings?: Config | undefined;
  /** `savepoint --exclude-state`. */
  readonly excludeState?: boolean | undefined;
  /** `savepoint --reset-source`. */
  readonly resetSource?: boolean | undefined;
  /** `savepoint --reset-watermark`: the new one, or `null` for none. */
  readonly watermark?: number | null | undefined;
  /** `savepoint --reset-time`: no batch, touch or setting of a timeout is to lie after it. */
  readonly latestTime?: number | undefined;
  /** `rescale`, and `write --partitions`. */
  readonly partitions?: number | undefined;
  /** `--partition-columns`: the key's fields that Spark hashes. */
  readonly partitionColumns?: readonly string[] | undefined;
  /** `migrate --state-format`. */
  readonly stateFormat?: number | undefined;
  /** `migrate --to`: the config of the backend that takes the state. */
  readonly backend?: Config | undefined;
  readonly replacement?: Replacement | undefined;
  readonly transform?: Transform | undefined;
}

export interface EditedStore extends StoreRef {
  /** For an operator that has variables, the names of those that are chosen. `storeName` is the first. */
  readonly variables?: readonly string[] | undefined;
}

/** `write`: all the rows of one store, in any order. The store may be one that the checkpoint does not have yet. */
export interface Replacement extends EditedStore {
  /** It can be iterated once. */
  readonly rows: AsyncIterable<readonly InputRow[]>;
  /** The error for a row that does not fit or repeats a key, such as `refuse(7, 'its key is also on line 3')`. */
  refuse(line: number, problem: string): Error;
}

export interface InputRow extends StoredRow {
  line: number;
}

export interface RewrittenPage {
  readonly rows: readonly StoredRow[];
  /** The keys that the rows had, whose timeouts they take over. */
  readonly formerKeys: readonly unknown[];
}

/** `migrate --transform`: the user's function over one store. */
export interface Transform extends EditedStore {
  /** What becomes of the rows that are not dropped, in pages, since they may grow. Keys may change. */
  apply(rows: readonly StoredRow[], partition: number): AsyncIterable<RewrittenPage>;
  /** The module's exports of these names: the schemas of what it returns, in the format's own notation. */
  readonly keySchema: unknown;
  readonly valueSchema: unknown;
  /** Its exports of these names, for a Statekeep store with a codec: the one it has, and the one it is to have. */
  readonly sourceCodec: unknown;
  readonly valueCodec: unknown;
}
