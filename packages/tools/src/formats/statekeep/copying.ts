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
