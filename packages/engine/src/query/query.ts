/// <reference lib="esnext.disposable" preserve="true" />
import type { Progress } from './progress';

/** A started query. `await using` stops it. */
export interface Query extends AsyncDisposable {
  /** The checkpoint's id. */
  readonly id: string;
  readonly name: string;
  readonly isActive: boolean;
  readonly lastProgress: Progress | undefined;
  /** Calls `listener` after each committed batch. One added as soon as `start` resolves misses none. If it throws, the query fails. */
  on(event: 'progress', listener: (progress: Progress) => void): this;
  off(event: 'progress', listener: (progress: Progress) => void): this;
  /** Resolves when the query has stopped and closed everything, and rejects with what made it fail. */
  awaitTermination(): Promise<void>;
  /** Runs batches without waiting for the trigger, until there is no input and nothing is due. It rejects if the query fails. */
  processAllAvailable(): Promise<void>;
  /** Lets the current batch finish, and resolves once everything is closed. It never rejects. */
  stop(): Promise<void>;
}
