import type { Config } from '@statekeep/core';
import type { Row } from '../rows/schema';

export interface SparkCheckpointOptions {
  hints?: readonly OperatorHint[] | undefined;
  /** How to reach the location, such as the `s3.*` keys. */
  config?: Config | undefined;
}

/** A Structured Streaming checkpoint as it was when it was opened. Nothing here ever changes it. */
export interface SparkCheckpoint extends AsyncDisposable {
  /** Absent until a batch commits, and from Spark 2.1, which kept no record of commits. */
  readonly lastCommittedBatchId: number | undefined;
  /** The batches that the logs still retain, oldest first. */
  readonly batchIds: readonly number[];
  /** The query as it was after a batch: by default, the last. */
  batch(batchId?: number): Promise<SparkBatch>;
  close(): Promise<void>;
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
}

export interface SparkBatch {
  readonly id: number;
  /** The settings that Spark recorded with the batch. */
  readonly conf: Readonly<Record<string, string>>;
  readonly provider: ProviderName;
  /** The watermark that the next batch starts from, in epoch milliseconds. 0 is none. */
  readonly watermarkMs: number;
  readonly operators: readonly SparkOperator[];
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
  rows(partition: number): AsyncIterable<StateRow[]>;
  /** What the batch put and removed, net. */
  changes(partition: number): AsyncIterable<StateChange[]>;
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
