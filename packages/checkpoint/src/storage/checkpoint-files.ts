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
   *
   * Where there is `removeFolder`, `isWanted` is asked once the call can be stopped by `removeUnfinished`. If it says no, so does the call.
   */
  create(
    path: string,
    content: Uint8Array | AsyncIterable<Uint8Array>,
    isWanted?: () => Promise<boolean>,
  ): Promise<boolean>;

  /** Does nothing if there is no such file. */
  remove(path: string): Promise<void>;

  /** Deletes what interrupted calls of `create` have left in a folder. A call that is still running may fail. */
  removeUnfinished(folder: string, exceptFor?: string): Promise<void>;

  /** Deletes the named files, durably and in order, and then the folder if it is empty. Absent where a `create` cannot be stopped. */
  removeFolder?(folder: string, files: readonly string[]): Promise<void>;

  close(): Promise<void>;
}
