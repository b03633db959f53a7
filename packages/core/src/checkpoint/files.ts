/**
 * A folder of files that are written once and never changed: a local one, or a prefix in an object store.
 * Paths are relative, with `/` between their parts. Each request settles within `timeoutMs`.
 */
export interface CheckpointFiles {
  /** The full path or URL of a file, for messages. */
  locate(path: string): string;

  /** The file or the part of it that exists, or `undefined` if there is no such file. */
  read(path: string, part?: { offset: number; length: number }): Promise<Uint8Array | undefined>;

  size(path: string): Promise<number | undefined>;

  /** The names of the files and folders directly in a folder, in any order. None if it does not exist, or is a file. */
  list(folder: string): Promise<string[]>;

  /**
   * Makes a file appear whole and durable, unless one is there: then it returns false. Fencing rests on this.
   * After `NotWrittenError` the file has not appeared and will not; after any other error it may.
   */
  create(path: string, content: Uint8Array | AsyncIterable<Uint8Array>): Promise<boolean>;

  /** Does nothing if there is no such file. */
  remove(path: string): Promise<void>;

  /** Deletes what interrupted calls of `create` have left in a folder. A call that is still running may fail. */
  removeUnfinished(folder: string): Promise<void>;

  close(): Promise<void>;
}
