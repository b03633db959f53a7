import { warn, type StateStoreProvider } from '@statekeep/core';
import { show } from '@statekeep/core/for-packages';
import { startOnCopy } from '../log/advice';
import type { QueryRecord, RetiredStore } from '../log/records';
import type { OperatorDescription } from '../metadata/description';
import { settleAll } from '../settle';

// A variable that a query no longer has keeps its stores for as long as any retained batch has it.

/** The stores that are retired once `operators` go on from the recorded query, after a batch. */
export function retire(
  recorded: QueryRecord,
  operators: readonly OperatorDescription[],
  lastBatchId: number,
): RetiredStore[] {
  const gone = recorded.operators.flatMap(({ id, stores }) =>
    stores.flatMap((description) => {
      const { name: storeName, variable } = description;
      return variable ? { operatorId: id, storeName, variable: variable.name, description, lastBatchId } : [];
    }),
  );
  return [...(recorded.retired ?? []), ...gone].filter(
    ({ operatorId, storeName }) => operators[operatorId]?.stores.some(({ name }) => name === storeName) !== true,
  );
}

/** The query with the variables that a restart after `batchId` took out, since that batch still has their state. */
export function withRetiredVariables(query: QueryRecord, batchId: number): QueryRecord {
  const retired = (query.retired ?? []).filter(({ lastBatchId }) => lastBatchId === batchId);
  const operators = query.operators.map((operator) => {
    const own = retired.filter(({ operatorId }) => operatorId === operator.id);
    return { ...operator, stores: [...operator.stores, ...own.map(({ description }) => description)] };
  });
  return { ...query, operators, retired: [] };
}

export function warnOfRetired(before: QueryRecord, { retired = [] }: QueryRecord, location: string): void {
  for (const store of retired) {
    if (before.retired?.includes(store) === true) continue;
    const copy = startOnCopy('savepoint', location, 'restored', '--batch', store.lastBatchId);
    warn(
      `Operator ${store.operatorId} no longer has the variable ${show(store.variable)}, so its state will be deleted. To keep it, put the variable back, ${copy}.`,
    );
  }
}

/** Drops the retired stores that no batch from `earliestBatchId` on has, and returns the query without them. */
export async function dropRetired(
  provider: StateStoreProvider,
  query: QueryRecord,
  earliestBatchId: number,
): Promise<QueryRecord> {
  const { retired = [], ...rest } = query;
  for (const { operatorId, storeName, lastBatchId } of retired) {
    if (lastBatchId >= earliestBatchId) continue;
    await settleAll(Array(query.partitions).keys(), async (partitionId) => {
      await provider.drop({ operatorId, partitionId, storeName });
      await provider.release({ operatorId, partitionId, storeName });
    });
  }
  const kept = retired.filter(({ lastBatchId }) => lastBatchId >= earliestBatchId);
  return kept.length === 0 ? rest : { ...rest, retired: kept };
}
