import type { Edits, Progress, Target } from '../format';
import type { CommittedBatch } from './committed-batch';
import type { Destination } from './destination';
import type { StateReader } from './state-reader';

/** What a tool asks of a copy. */
export interface Request {
  readonly target: Target;
  readonly edits: Edits;
  readonly progress: Progress;
  readonly warn: (message: string) => void;
}

/** A copy under way. */
export interface Copying extends Request {
  readonly batch: CommittedBatch;
  readonly state: StateReader;
  readonly destination: Destination;
  /** Of the copy. */
  readonly partitions: number;
}
