import type { SparkFiles } from '../files';
import type { Entry, Page, Pages } from './entry';

/** How one of Spark's state store providers lays out a store's versions. Entries are always bare rows. */
export interface Provider {
  readonly snapshotExtension: string;
  readonly deltaExtension: string;
  readSnapshot(files: SparkFiles, path: string): AsyncIterable<Page>;
  readDelta(bytes: Buffer): Delta;
  writeSnapshot(files: SparkFiles, path: string, pages: Pages): Promise<void>;
}

export interface Delta {
  /** In the order written, so that a later one overrides an earlier. */
  entries: Entry[];
  /** In checkpoint format 2, the ids of the versions that this one builds on. */
  lineage?: ReadonlyMap<number, string>;
}
