import type { OperatorDescription } from '@statekeep/engine/for-tools';
import type { Edits, ProgressMeter, Target } from '../format';
import type { CommittedBatch } from './committed-batch';
import type { Destination } from './destination';
import type { StateReader } from './state-reader';

/** What a tool asks of a copy. */
export interface CopyRequest {
  readonly target: Target;
  readonly edits: Edits;
  readonly progress: ProgressMeter;
  readonly warn: (message: string) => void;
}

/** A copy under way. */
export interface Copying extends CopyRequest {
  readonly batch: CommittedBatch;
  readonly state: StateReader;
  readonly destination: Destination;
  /** Of the copy. */
  readonly partitions: number;
}

/** An operator, some of whose stores a copy has made anew. */
export interface Rewritten {
  /** What to record of it. */
  readonly operator: OperatorDescription;
  /** The names of the stores that are not to be copied as they were. */
  readonly done: readonly string[];
}
