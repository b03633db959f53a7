import { StateStoreError } from '@statekeep/core';
import { needsFormat2, type OperatorDescription, type QueryPosition } from '@statekeep/engine/for-kafka';

/** The newest that it reads. Only the state's metadata can need more than format 1. */
const FORMAT = 2;
const START = '{"statekeep":';
/** The broker's default `offset.metadata.max.bytes`, less the NUL that one client adds. */
const MAX_BYTES = 4095;

/** Where a partition stands between two batches. The one in the metadata of the group's offset is the truth. */
export interface CommitRecord extends QueryPosition {
  /** The first offset that the state does not include. */
  readonly offset: number;
  /** The topic's. */
  readonly partitions: number;
  /** Of the last batch, so that time never runs backwards when the partition moves to a machine with a slower clock. */
  readonly time: number | null;
  /** The next batch, once a sink outside Kafka may have seen it. It has to run again just as it was. */
  readonly open?: { readonly end: number; readonly time: number; readonly watchedSince?: number } | undefined;
}

/** What each store's commit carries. It has room for the operators, and outlives the group's offsets. */
export interface StateMetadata extends CommitRecord {
  readonly statekeep: number;
  readonly topic: string;
  readonly operators: readonly OperatorDescription[];
}

export function encodeRecord(record: CommitRecord): string {
  const text = JSON.stringify({ statekeep: 1, ...record });
  if (Buffer.byteLength(text) <= MAX_BYTES) return text;
  throw new StateStoreError(
    'LIMIT_EXCEEDED',
    `The commit ids of ${Object.keys(record.commitIds).length} stores do not fit in the 4 KiB of an offset's metadata. Split the query in two, with a topic between them.`,
  );
}

/** `undefined` for metadata that no worker wrote. */
export function decodeRecord(metadata: string | null): CommitRecord | undefined {
  if (metadata?.startsWith(START) !== true) return undefined;
  const { statekeep, ...record } = JSON.parse(metadata.replace(/\0$/, '')) as CommitRecord & { statekeep: number };
  checkFormat(statekeep);
  return record;
}

export function stateMetadata(
  record: CommitRecord,
  topic: string,
  operators: readonly OperatorDescription[],
): StateMetadata {
  return { statekeep: operators.some(needsFormat2) ? 2 : 1, ...record, topic, operators };
}

/** `undefined` for a commit that no worker made. */
export function readStateMetadata(metadata: unknown): StateMetadata | undefined {
  const { statekeep } = Object(metadata) as Partial<StateMetadata>;
  if (statekeep === undefined) return undefined;
  checkFormat(statekeep);
  return metadata as StateMetadata;
}

function checkFormat(format: number): void {
  if (format > FORMAT) {
    const message = `The query's commits have format ${format}, and this release reads up to ${FORMAT}. Upgrade @statekeep/kafka.`;
    throw new StateStoreError('UNSUPPORTED_FORMAT', message);
  }
}
