import type { StoreId } from '@statekeep/core';
import {
  storeLabel,
  storesOf,
  type BatchRecord,
  type PlacedStore,
  type QueryRecord,
} from '@statekeep/engine/for-tools';
import type { StoreRef } from '../format';
import type { Stored } from './state-reader';

export type CommittedStore = Stored & Pick<PlacedStore, 'description'>;

/** A batch as the log has it, and the store versions that it made. */
export class CommittedBatch {
  private readonly byLabel = new Map<string, CommittedStore>();

  constructor(
    readonly query: QueryRecord,
    readonly record: BatchRecord,
  ) {
    const { batchId, time: now, commitIds } = record;
    for (const { id, label, description } of storesOf(query.operators, query.partitions)) {
      const commitId = commitIds[label];
      if (commitId !== undefined) this.byLabel.set(label, { id, description, version: batchId + 1, commitId, now });
    }
  }

  /** Those that exist. A query makes the others when it starts. */
  get stores(): CommittedStore[] {
    return [...this.byLabel.values()];
  }

  store(id: Required<StoreId>): CommittedStore | undefined {
    return this.byLabel.get(storeLabel(id));
  }

  partitionsOf({ operatorId, storeName }: StoreRef): CommittedStore[] {
    return this.stores.filter(({ id }) => id.operatorId === operatorId && id.storeName === storeName);
  }
}
