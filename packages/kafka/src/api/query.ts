/// <reference lib="esnext.disposable" preserve="true" />
import type { Progress } from '@statekeep/engine';

/** What one committed batch did. Each partition numbers its own batches, and counts its own keys. */
export interface KafkaProgress extends Progress {
  readonly partition: number;
  /** The first offset that the partition has not yet consumed. */
  readonly offset: number;
}

export interface KafkaQueryEvents {
  progress: KafkaProgress;
  /** This worker has loaded a partition's state, and goes on from this batch and offset. */
  takeover: {
    readonly partition: number;
    readonly batchId: number;
    readonly offset: number;
    readonly durationMs: number;
  };
  /** The partition is no longer this worker's, and its stores are released. */
  release: { readonly partition: number };
  /** The partition was fenced or a server failed. The worker takes it over again, if the group still assigns it here. */
  retry: { readonly partition: number; readonly error: unknown };
}

/** One worker of a query. `await using` stops it. */
export interface KafkaQuery extends AsyncDisposable {
  readonly name: string;
  readonly isActive: boolean;
  readonly lastProgress: KafkaProgress | undefined;
  /** A listener added as soon as the query has started misses nothing. If it throws, the worker fails. */
  on<E extends keyof KafkaQueryEvents>(event: E, listener: (details: KafkaQueryEvents[E]) => void): this;
  off<E extends keyof KafkaQueryEvents>(event: E, listener: (details: KafkaQueryEvents[E]) => void): this;
  /** Resolves when the worker has stopped and closed everything, and rejects with what made it fail. */
  awaitTermination(): Promise<void>;
  /** Lets the current batches finish, leaves the group, and resolves once everything is closed. It never rejects. */
  stop(): Promise<void>;
}
