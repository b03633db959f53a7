import type { BatchResult } from './driver';
import { Failure, failureOf, Status } from './failures';

/** `doubtful` is a refusal after an attempt that may have been applied. */
export type Outcome = 'applied' | 'refused' | 'doubtful';

/** One batch of writes across its attempts: which records are still to be sent, and what is known of the others. */
export class BatchWrite {
  /** Whether an attempt may have been applied unseen, or may yet be. */
  inDoubt = false;
  private outcome: Outcome = 'applied';

  constructor(
    private pending: readonly object[],
    /** Whether a record that is absent refuses its write. */
    private readonly mustExist: boolean,
  ) {}

  async attempt(send: (records: readonly object[]) => Promise<BatchResult[]>): Promise<Outcome> {
    const earlierDoubt = this.inDoubt;
    this.inDoubt = true;
    const results = await send(this.pending).catch((error: unknown) => {
      this.inDoubt = earlierDoubt || failureOf(error).inDoubt;
      throw error;
    });

    // A batch resolves even if every record in it has failed.
    const failures: Failure[] = [];
    const failed: object[] = [];
    this.pending.forEach((record, i) => {
      const { status = Status.NO_RESPONSE, inDoubt } = results[i] ?? {};
      if (status === Status.FILTERED_OUT || (status === Status.NOT_FOUND && this.mustExist)) {
        this.outcome = earlierDoubt ? 'doubtful' : 'refused';
      } else if (status !== Status.OK && status !== Status.NOT_FOUND) {
        failures.push(new Failure(status, inDoubt));
        failed.push(record);
      }
    });
    this.pending = failed;
    this.inDoubt = earlierDoubt || failures.some((failure) => failure.inDoubt);

    const worst = failures.find((failure) => !failure.passing) ?? failures[0];
    if (worst !== undefined) throw worst;
    return this.outcome;
  }
}
