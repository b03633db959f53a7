import type { CheckpointFiles } from '@statekeep/checkpoint';
import { warn, type Config, type StateStoreProvider } from '@statekeep/core';
import { invalidConfig, show } from '@statekeep/core/for-packages';
import { startOnCopy, toolRemedies } from '../log/advice';
import type { CheckpointRecord, QueryRecord, RecordedConfig } from '../log/records';
import { checkCompatible } from '../metadata/compatibility';
import { describePlan, type Plan } from '../runtime/plan';
import { describeSources } from './inputs';
import { retire, withRetiredVariables } from './retired-stores';

export const DEFAULT_PARTITIONS = 4;
const MAY_BE_DEFAULTS =
  /^(stateExpirySecs(\..*)?|strictExpire|expireAfter|minBatchesToRetain|maxUncommittedBytes|cacheBytes|timeoutMs)$/;

export interface WantedQuery {
  readonly plan: Plan;
  readonly id: string;
  /** Of the checkpoint, for the commands that a refusal advises. */
  readonly location: string;
  readonly config: RecordedConfig;
  readonly partitions: number | undefined;
}

/** The record of a query that goes on from `found`. It throws if the query does not fit what was committed there. */
export function adopt(
  found: CheckpointRecord | undefined,
  { plan, id, location, config, partitions }: WantedQuery,
): QueryRecord {
  const sources = describeSources(plan);
  const { source } = sources;
  const defaults = found?.query.defaults;
  const fresh = {
    id,
    config,
    ...(defaults && { defaults }),
    ...sources,
    partitions: partitions ?? found?.query.partitions ?? DEFAULT_PARTITIONS,
    operators: describePlan(plan),
  };
  if (found === undefined) return fresh;
  const { query, batch, open } = found;
  if ((batch ?? open) !== undefined && query.source !== undefined && query.source !== source) {
    throw invalidConfig(
      `The checkpoint has the offsets of a ${show(query.source)} source, and the query reads a ${show(source)} one. Change it back. Or, to keep the state and read the new source from its beginning, ${startOnCopy('savepoint', location, 'new-source', '--reset-source')}.`,
    );
  }
  if (batch === undefined || query.operators.length === 0) return fresh;
  if (fresh.partitions !== query.partitions) {
    throw invalidConfig(
      `The checkpoint has ${query.partitions} partitions, and the query asks for ${fresh.partitions}. Leave partitions out. Or, to change their number, ${startOnCopy('rescale', location, 'rescaled', '--partitions', fresh.partitions)}.`,
    );
  }
  const operators = checkCompatible(
    withRetiredVariables(query, batch.batchId).operators,
    fresh.operators,
    toolRemedies(location),
  );
  const retired = retire(query, operators, batch.batchId);
  return { ...fresh, operators, ...(retired.length > 0 && { retired }) };
}

/** It is no refusal, since queries are renamed and their folders moved. */
export function warnOfAnotherQuery({ query, batch }: CheckpointRecord, { plan, config, location }: WantedQuery): void {
  if (batch === undefined) return;
  const differences = [
    ['was called', query.config.queryName, config.queryName ?? 'UNNAMED'],
    ['read', query.origin, describeSources(plan).origin],
  ].flatMap(([what, old, now]) =>
    old === undefined || now === undefined || old === now ? [] : `${String(what)} ${show(old)}, not ${show(now)}`,
  );
  if (differences.length === 0) return;
  warn(
    `The checkpoint ${location} looks like another query's: its query ${differences.join(', and ')}. This one goes on from that state, after batch ${batch.batchId}. If it is another query, give it its own checkpointLocation. To get the first one's state back, ${startOnCopy('savepoint', location, 'restored', '--batch', batch.batchId)}.`,
  );
}

/** A checkpoint may be someone else's, so it has no say in what is loaded or where credentials go. */
export function mayBeDefault(key: string): boolean {
  return MAY_BE_DEFAULTS.test(key);
}

export function defaultsOf(found: CheckpointRecord | undefined): Config {
  return Object.fromEntries(Object.entries(found?.query.defaults ?? {}).filter(([key]) => mayBeDefault(key)));
}

/** A new query starts from version 0, and its first commit would replace whatever state is there. */
export async function whyOccupied(files: CheckpointFiles, provider: StateStoreProvider): Promise<string | undefined> {
  if ((await files.list('offsets')).length > 0)
    return 'holds a Spark checkpoint. Carry its state over to a new one with `statekeep read` and `statekeep write`';
  if ((await provider.listStores()).length > 0)
    return 'holds state but no log, so it is not a whole checkpoint of a query. Choose an empty location';
  return undefined;
}
