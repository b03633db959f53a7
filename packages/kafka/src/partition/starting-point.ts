import { StateStoreError } from '@statekeep/core';
import { invalidConfig, show } from '@statekeep/core/for-packages';
import {
  checkCompatible,
  describePlan,
  FIRST_POSITION,
  storesOf,
  type OperatorDescription,
} from '@statekeep/engine/for-kafka';
import { KafkaQueryError, START_OVER } from '../api/errors';
import type { Committed, OffsetRange } from '../clients/input-topic';
import { readStateMetadata, type CommitRecord, type StateMetadata } from '../encoding/commit-record';
import { placeOf, type PartitionContext } from './context';

const NO_TOOL = `Or, since the tools only read a worker's state, ${START_OVER}`;
const REMEDIES = { startOver: NO_TOOL, convert: () => NO_TOOL };

export interface StartingPoint {
  readonly record: CommitRecord;
  readonly operators: readonly OperatorDescription[];
}

/** Decides where a partition goes on, from what the group, the state and the topic hold. It changes none of them. */
export async function findStartingPoint(context: PartitionContext, committed: Committed): Promise<StartingPoint> {
  const extent = await context.topic.extent(context.partition);
  const record = committed.record ?? (await withoutRecord(context, committed.offset, extent));
  const operators = checkCompatible(
    await recordedOperators(context, record),
    describePlan(context.options.plan),
    REMEDIES,
  );
  return { record: withinExtent(context, record, extent), operators };
}

async function withoutRecord(
  context: PartitionContext,
  offset: number | undefined,
  extent: OffsetRange,
): Promise<CommitRecord> {
  const { options, provider, topic, partition } = context;
  const start = offset ?? (options.startFrom === 'earliest' ? extent.low : extent.high);
  const isStateful = describePlan(options.plan).length > 0;
  const latest = isStateful ? (await provider.versions({ partitionId: partition })).latest : 0;
  const state = (await wholeVersion(context, latest)) ?? (await wholeVersion(context, latest - 1));
  if (state === undefined) {
    if (latest > 1) throw notOurs(context);
    return { ...FIRST_POSITION, offset: start, partitions: topic.partitions, time: null };
  }
  topic.checkCount(state);
  if (options.recoverFrom === undefined || (options.recoverFrom === 'state' && state.topic !== topic.name)) {
    throw new KafkaQueryError(
      'OFFSETS_LOST',
      `The state of ${placeOf(context)} goes up to offset ${state.offset} of ${show(state.topic)}, but the group ${show(options.groupId)} has no commit for it: its offsets have expired or were reset, or the state is another group's. Set kafka.recoverFrom to 'state' to go on from that offset in that topic, or to 'offsets' to keep the state and read from offset ${start}. To start over, give the query a new checkpointLocation or stateId.`,
    );
  }
  const { version, commitIds, watermarks, partitions, time } = state;
  const from = options.recoverFrom === 'state' ? state.offset : start;
  return { version, commitIds, watermarks, offset: from, partitions, time };
}

/** A version's metadata, unless a worker died when only some of the stores had committed it. */
async function wholeVersion(context: PartitionContext, version: number): Promise<StateMetadata | undefined> {
  if (version < 1) return undefined;
  const { provider, partition } = context;
  const state = readStateMetadata((await provider.describe({ partitionId: partition }, version)).metadata);
  if (state === undefined) throw notOurs(context);
  for (const { id, label } of storesOf(state.operators, [partition])) {
    if ((await provider.versions(id)).latest < version) return undefined;
    if ((await provider.describe(id, version)).commitId !== state.commitIds[label]) return undefined;
  }
  return state;
}

function notOurs(context: PartitionContext): Error {
  return invalidConfig(
    `The stores for ${placeOf(context)} hold state that no Kafka worker wrote. Give the query its own checkpointLocation or stateId.`,
  );
}

async function recordedOperators(
  context: PartitionContext,
  record: CommitRecord,
): Promise<readonly OperatorDescription[]> {
  const { provider, partition, options } = context;
  if (Object.keys(record.commitIds).length === 0) {
    await refuseOthersState(context, record);
    return [];
  }
  const info = await provider.describe({ partitionId: partition }, record.version).catch((error: unknown) => {
    if (error instanceof StateStoreError && error.code === 'VERSION_NOT_FOUND') return undefined;
    throw error;
  });
  if (info !== undefined && Object.values(record.commitIds).includes(info.commitId))
    return readStateMetadata(info.metadata)?.operators ?? [];
  throw new StateStoreError(
    'VERSION_NOT_FOUND',
    `The group ${show(options.groupId)} has committed version ${record.version} of the state of ${placeOf(context)}, and the backend does not have it. Check that every worker has the same checkpointLocation or stateId. If the state is gone, start over in a new group. If it is from a backup, delete the group's offsets and set kafka.recoverFrom to 'state'.`,
  );
}

/** A record that names no state lets the stores be replaced, so they may hold only what a failed start has left. */
async function refuseOthersState(context: PartitionContext, { version }: CommitRecord): Promise<void> {
  for (const { id } of storesOf(describePlan(context.options.plan), [context.partition])) {
    const latest = await context.provider.describe(id);
    const isFirstBatch = version === 0 && latest.version === 1 && readStateMetadata(latest.metadata) !== undefined;
    if (isFirstBatch || (latest.numKeys === 0 && latest.metadata === undefined)) continue;
    throw invalidConfig(
      `The stores for ${placeOf(context)} hold state that the group ${show(context.options.groupId)} did not write. Give the query its own checkpointLocation or stateId.`,
    );
  }
}

function withinExtent(context: PartitionContext, record: CommitRecord, { low, high }: OffsetRange): CommitRecord {
  const { offset, open } = record;
  if (offset > high) {
    throw new KafkaQueryError(
      'OFFSET_OUT_OF_RANGE',
      `The query has reached offset ${offset} in ${placeOf(context)}, which now ends at ${high}: the topic was truncated or made anew. To keep the state, reset the group's offsets and set kafka.recoverFrom to 'offsets'.`,
    );
  }
  if (offset >= low) return record;
  // The sink may have seen the open batch's id, and would ignore any later records that came under it.
  if (!context.options.failOnDataLoss)
    return { ...record, offset: low, ...(open && { open: { ...open, end: Math.max(open.end, low) } }) };
  throw new KafkaQueryError(
    'OFFSET_OUT_OF_RANGE',
    `Kafka has deleted the offsets ${offset} to ${low - 1} of ${placeOf(context)} before the query read them. Set kafka.failOnDataLoss to false to go on without them.`,
  );
}
