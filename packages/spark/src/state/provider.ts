import type { SparkFiles } from '../bytes/spark-files';
import type { EntryPage, EntryPages, RawEntry } from './entry';

/** How one of Spark's state store providers lays out a store's versions. Entries are always bare rows. */
export interface Provider {
  readonly snapshotExtension: string;
  readonly deltaExtension: string;
  readSnapshot(files: SparkFiles, path: string): AsyncIterable<EntryPage>;
  /** Takes the file's bytes after decompression. */
  readDelta(plain: Buffer): SparkDelta;
  writeSnapshot(files: SparkFiles, path: string, pages: EntryPages): Promise<void>;
}

export interface SparkDelta {
  /** The last entry first, since it overrides the others of its key. They are parsed as they are asked for. */
  pages: Iterable<RawEntry[]>;
  /** In checkpoint format 2, the ids of the versions that this one builds on. */
  lineage?: ReadonlyMap<number, string>;
}
