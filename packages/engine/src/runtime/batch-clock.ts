import { showTime } from '../time';
import { Warnings } from '../warnings';

/** Clocks are stepped by less than this in ordinary use, and differ by less between machines. */
const TOLERANCE_MS = 60_000;

/** Gives batches their times, which never run backwards, whatever the clock does. */
export class BatchClock {
  private readonly warnings = new Warnings();

  constructor(private readonly clock: () => number) {}

  after(last: number | undefined): number {
    const now = this.clock();
    if (last === undefined || now >= last) return now;
    if (last - now > TOLERANCE_MS) {
      this.warnings.once(
        'behind',
        () =>
          `The clock shows ${showTime(now)}, but an earlier batch ran at ${showTime(last)}. No timeout fires and nothing expires until the clock gets there. If that batch's clock was wrong, stop the query and go on from \`statekeep savepoint <checkpoint> <target> --reset-time\`. Add \`--batch\` with the batch before it to get back the state that it timed out or expired.`,
      );
    }
    return last;
  }
}
