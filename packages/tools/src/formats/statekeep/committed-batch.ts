import type { StoreId } from '@statekeep/core';
import {
  hasVariables,
  storeLabel,
  storesOf,
  variablesOf,
  type BatchRecord,
  type PlacedStore,
  type QueryRecord,
  type VariableView,
} from '@statekeep/engine/for-tools';
import type { Part, StoreRef } from '../format';
import type { Stored } from './state-reader';

export type CommittedStore = Stored &
  Pick<PlacedStore, 'description'> & { readonly variable: VariableView | undefined };

/** A batch as the log has it, and the store versions that it made. */
export class CommittedBatch {
  private readonly byLabel = new Map<string, CommittedStore>();

  constructor(
    readonly query: QueryRecord,
    readonly record: BatchRecord,
  ) {
    const { batchId, time: now, commitIds } = record;
    const variables = query.operators.map(variablesOf);
    for (const { id, label, description } of storesOf(query.operators, query.partitions)) {
      const commitId = commitIds[label];
      if (commitId === undefined) continue;
      const variable = variables[id.operatorId]?.find(({ storeName }) => storeName === id.storeName);
      this.byLabel.set(label, { id, description, variable, version: batchId + 1, commitId, now });
    }
  }

  /** Those that exist. A query makes the others when it starts. */
  get stores(): CommittedStore[] {
    return [...this.byLabel.values()];
  }

  store(id: Required<StoreId>): CommittedStore | undefined {
    return this.byLabel.get(storeLabel(id));
  }

  /** By the name that users know it by, which for a variable is not its store's. */
  shownAs(part: Part): CommittedStore | undefined {
    const operator = this.query.operators[part.operatorId];
    if (operator === undefined || !hasVariables(operator)) return this.store(part);
    const variable = variablesOf(operator).find(({ name }) => name === part.storeName);
    return variable && this.store({ ...part, storeName: variable.storeName });
  }

  partitionsOf({ operatorId, storeName }: StoreRef): CommittedStore[] {
    return this.stores.filter(({ id }) => id.operatorId === operatorId && id.storeName === storeName);
  }
}
