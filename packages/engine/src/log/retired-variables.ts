import type { CheckpointFiles } from '@statekeep/checkpoint';
import { listEntries, readUnlessDamaged } from './log-files';
import type { QueryRecord } from './records';

/**
 * The query with the variables that a restart after `batchId` took out, since that batch still has their state.
 * Earlier entries of the log describe them. One that none describes stays in `retired`.
 */
export async function withRetiredVariables(
  files: CheckpointFiles,
  query: QueryRecord,
  batchId: number,
): Promise<QueryRecord> {
  let retired = (query.retired ?? []).filter(({ lastBatchId }) => lastBatchId === batchId);
  let { operators } = query;
  for (const number of retired.length === 0 ? [] : (await listEntries(files)).toReversed()) {
    const entry = await readUnlessDamaged(files, number);
    if (entry === undefined || (entry.batch?.batchId ?? -1) > batchId) continue;
    retired = retired.filter(({ operatorId, storeName }) => {
      const store = entry.query.operators[operatorId]?.stores.find(({ name }) => name === storeName);
      if (store === undefined) return true;
      operators = operators.map((one) => (one.id === operatorId ? { ...one, stores: [...one.stores, store] } : one));
      return false;
    });
    if (retired.length === 0) break;
  }
  return { ...query, operators, retired };
}
