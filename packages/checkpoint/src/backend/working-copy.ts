import type { Bytes, Page, Scan, TableId } from '@statekeep/core';
import type { RowChanges } from '../log/log-folder';

/**
 * Where a checkpoint's rows are read from: a private, ordered copy that is rebuilt whenever it is lost or behind.
 * It need not sync, but after a crash it must hold some prefix of its `apply` calls, each whole, or else no mark.
 * Calls for one store never overlap.
 */
export interface WorkingCopy {
  /** Both reads are those of a `budgeted` backend, without the head. */
  get(table: TableId, keys: readonly Bytes[], maxBytes?: number): Promise<readonly (Bytes | undefined)[]>;

  scan(table: TableId, scan: Scan): Promise<Pick<Page, 'rows' | 'more'>>;

  /** Applies the changes, and with them sets the store's mark. */
  apply(store: string, changes: RowChanges, mark: Bytes | undefined): Promise<void>;

  /** Says how far through the log the store's rows are. */
  mark(store: string): Promise<Bytes | undefined>;

  /** Deletes the store's mark and rows. */
  clear(store: string): Promise<void>;

  /** The provider is done with the store for now. Its rows may be cleared or kept. */
  release(store: string): Promise<void>;

  memoryUsedBytes(store: string): number;

  close(outcome: CopyOutcome): Promise<void>;
}

/**
 * Whether the provider has `written` to the checkpoint or only `read` it, which tells if the copy is worth keeping.
 * After `failed` it must not be kept: a call has thrown, and the next copy has to start empty.
 */
export type CopyOutcome = 'written' | 'read' | 'failed';
