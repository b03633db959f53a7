/// <reference lib="esnext.disposable" preserve="true" />

import type { CheckpointFiles } from '@statekeep/core';
import type { Row } from './rows/schema';

/** A Structured Streaming checkpoint as it was when it was opened. Nothing here ever changes it. */
export interface SparkCheckpoint {
  /** Absent until a batch commits, and from Spark 2.1, which kept no record of commits. */
  readonly lastCommittedBatchId: number | undefined;
  /** The batches that the logs still retain, oldest first. */
  readonly batchIds: readonly number[];
  /** The query as it was after a batch: by default, the last. */
  batch(batchId?: number): Promise<SparkBatch>;
  /** Reads every file that a retained batch needs. `onProgress` gets the size of each page of rows. */
  verify(onProgress?: (rows: number) => void): Promise<Verdict>;
}

/** What an old checkpoint does not record. A schema that is given also overrides one that is recorded. */
export interface OperatorHint {
  /** Without it, the hint is for the only operator, or else for each that records no schema. */
  operatorId?: number | undefined;
  /** Spark's name for the operator, where its schema does not give it away. */
  name?: string | undefined;
  /** Spark DDL. For a join, the join's key and the rows of the side that is read. */
  keySchema?: string | undefined;
  valueSchema?: string | undefined;
  /** The key columns that the query repartitions by, in order. Only before Spark 3.3 can that be less than the key. */
  partitionColumns?: readonly string[] | undefined;
}

export interface SparkBatch {
  readonly id: number;
  /** The settings that Spark recorded with the batch. */
  readonly conf: Readonly<Record<string, string>>;
  readonly provider: ProviderName;
  /** The watermark that the next batch starts from, in epoch milliseconds. 0 is none. */
  readonly watermarkMs: number;
  readonly operators: readonly SparkOperator[];
  /** Writes a new checkpoint, from which Spark goes on with the next batch. A failure can leave part of it. */
  writeTo(target: CheckpointFiles, changes?: Rewrite): Promise<Written>;
}

export type ProviderName = 'hdfs' | 'rocksdb';

export interface SparkOperator {
  readonly id: number;
  /** Spark's name for it, such as `stateStoreSave`, or `unknown`. */
  readonly name: string;
  readonly partitions: number;
  readonly stores: readonly SparkStore[];
}

/** Rows come in pages and in no order. Memory holds one partition at the most. */
export interface SparkStore {
  readonly name: string;
  /** Spark DDL, where it is recorded or was given. */
  readonly keySchema: string | undefined;
  readonly valueSchema: string | undefined;
  /** The DDL type of each property of a key, and of a value. */
  readonly keyTypes: Readonly<Record<string, string>> | undefined;
  readonly valueTypes: Readonly<Record<string, string>> | undefined;
  rows(partition: number): AsyncIterable<StateRow[]>;
  /** What the batch put and removed, net. */
  changes(partition: number): AsyncIterable<StateChange[]>;
  /** Needs no schema. */
  measure(partition: number): Promise<{ keys: number; bytes: number }>;
}

export interface StateRow {
  key: Row;
  value: Row;
}

export interface StateChange {
  key: Row;
  /** `undefined` for a removal. */
  value: Row | undefined;
}

/** How a new checkpoint differs from its source. With none of these it is a savepoint. */
export interface Rewrite {
  partitions?: number | undefined;
  /** Overrides recorded settings. The state follows a new provider, a new codec, and strict distribution. */
  conf?: Readonly<Record<string, string>> | undefined;
  excludeState?: boolean | undefined;
  /** Converts aggregations and flatMapGroupsWithState from state format 1. */
  stateFormat?: 2 | undefined;
  replace?: Replacement | undefined;
  /** Where rows wait on their way to new partitions. By default that is in memory, all of a store's at once. */
  openShuffle?: (() => Promise<Shuffle>) | undefined;
  /** Called for each page of rows. What it throws ends the work. */
  onProgress?: ((stage: 'placing' | 'writing', rows: number) => void) | undefined;
}

/** All the rows of one store. An operator that the checkpoint does not have yet needs both schemas. */
export interface Replacement {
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

/** Deals records out to partitions, and gives each partition's back in the order in which they came. */
export interface Shuffle extends AsyncDisposable {
  /** Copies the record. */
  add(partition: number, record: Uint8Array): void;
  /** Awaited after each page of records. */
  drain(): Promise<void>;
  read(partition: number): AsyncIterable<readonly Buffer[]> | Iterable<readonly Buffer[]>;
}

export interface Written {
  /** The provider that the new checkpoint is for. Spark takes it from the checkpoint, whatever the session says. */
  provider: ProviderName;
  rows: number;
  /** The recorded settings of the new checkpoint. */
  conf: Readonly<Record<string, string>>;
  /** By operator id, where rows were placed anew by less than their whole key. */
  partitionColumns: Record<number, readonly string[]>;
}

export interface Verdict {
  problems: { file: string; problem: string }[];
  lastWholeBatchId: number | undefined;
  /** Operators whose rows and placement went unchecked for want of a schema. */
  withoutSchema: number[];
}
