/// <reference lib="esnext.disposable" preserve="true" />

import type { CheckpointFiles } from '@statekeep/checkpoint';
import type { OperatorHint, ProviderName, SparkBatch, SparkCheckpoint, SparkOperator, SparkStore } from './public';

// What the tools have beyond public.ts.

export interface ToolCheckpoint extends Pick<SparkCheckpoint, 'lastCommittedBatchId' | 'batchIds'> {
  /** The last batch that has offsets, whether or not it committed. */
  readonly lastBegunBatchId: number | undefined;
  batch(batchId?: number): Promise<ToolBatch>;
  /** Reads every file that a retained batch needs. `onProgress` gets the size of each page of rows. */
  verify(onProgress?: (rows: number) => void): Promise<SparkVerdict>;
}

export interface ToolHint extends OperatorHint {
  /** The key columns that the query repartitions by, in order. Only before Spark 3.3 can that be less than the key. */
  partitionColumns?: readonly string[] | undefined;
}

export interface ToolBatch extends SparkBatch {
  readonly operators: readonly ToolOperator[];
  /** Writes a new checkpoint, from which Spark goes on with the next batch. A failure can leave part of it. */
  writeTo(target: CheckpointFiles, changes?: Rewrite): Promise<SparkCopy>;
}

export interface ToolOperator extends SparkOperator {
  readonly stores: readonly ToolStore[];
}

export interface ToolStore extends SparkStore {
  /** The DDL type of each property of a key, and of a value. */
  readonly keyTypes: Readonly<Record<string, string>> | undefined;
  readonly valueTypes: Readonly<Record<string, string>> | undefined;
  /** Needs no schema. */
  measure(partition: number): Promise<{ keys: number; bytes: number }>;
}

/** How a new checkpoint differs from its source. With none of these it is a savepoint. */
export interface Rewrite {
  partitions?: number | undefined;
  /** Overrides recorded settings. The state follows a new provider, a new codec, and strict distribution. */
  conf?: Readonly<Record<string, string>> | undefined;
  excludeState?: boolean | undefined;
  /** Replaces the watermark. To Spark, 0 is none. */
  watermarkMs?: number | undefined;
  /** Converts aggregations and flatMapGroupsWithState from state format 1. */
  stateFormat?: 2 | undefined;
  replace?: SparkReplacement | undefined;
  /** Where rows wait on their way to new partitions. By default that is in memory, all of a store's at once. */
  openShuffle?: (() => Promise<Shuffle>) | undefined;
  /** Called for each page of rows. What it throws ends the work. */
  onProgress?: ((stage: 'placing' | 'writing', rows: number) => void) | undefined;
}

/** All the rows of one store. An operator that the checkpoint does not have yet needs both schemas. */
export interface SparkReplacement {
  operatorId: number;
  storeName: string;
  rows: AsyncIterable<readonly NewRow[]> | Iterable<readonly NewRow[]>;
  /** Spark DDL, where the schema changes. */
  keySchema?: string | undefined;
  valueSchema?: string | undefined;
  /** For an operator that is added: as in a hint. */
  name?: string | undefined;
  partitionColumns?: readonly string[] | undefined;
  /** Makes the error for a row with a `line` that does not fit, or that repeats a key. */
  refuse?(line: number, problem: string): Error;
}

export interface NewRow {
  key: unknown;
  value: unknown;
  line?: number;
}

/** Sorts records into partitions, and gives each partition's back in the order in which they came. */
export interface Shuffle extends AsyncDisposable {
  /** Copies the record. */
  add(partition: number, record: Uint8Array): void;
  /** Awaited after each page of records. */
  drain(): Promise<void>;
  read(partition: number): AsyncIterable<readonly Buffer[]> | Iterable<readonly Buffer[]>;
}

export interface SparkCopy {
  /** The provider that the new checkpoint is for. Spark takes it from the checkpoint, whatever the session says. */
  provider: ProviderName;
  rows: number;
  /** The recorded settings of the new checkpoint. */
  conf: Readonly<Record<string, string>>;
  /** By operator id, where rows were placed anew by less than their whole key. */
  partitionColumns: Record<number, readonly string[]>;
}

export interface SparkVerdict {
  problems: { file: string; problem: string }[];
  lastWholeBatchId: number | undefined;
  /** Operators whose rows and placement went unchecked for want of a schema. */
  withoutSchema: number[];
}
