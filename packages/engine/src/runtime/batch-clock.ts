import { showTime } from '../time';
import { Warnings } from '../warnings';

/** Clocks are stepped by less than this in ordinary use, and differ by less between machines. */
const TOLERANCE_MS = 60_000;

/** Gives batches their times, which never run backwards, whatever the clock does. */
export class BatchClock {
  private readonly warnings = new Warnings();

  constructor(
    private readonly clock: () => number,
    /** What to do about a last batch whose time was wrong. */
    private readonly remedy: string,
  ) {}

  /** The time stands still while the last batch's backlog is worked off. */
  after(last: number | undefined, hasBacklog: boolean): number {
    if (hasBacklog && last !== undefined) return last;
    const now = this.clock();
    if (last === undefined || now >= last) return now;
    if (last - now > TOLERANCE_MS) {
      this.warnings.once(
        'behind',
        () =>
          `The clock shows ${showTime(now)}, but an earlier batch ran at ${showTime(last)}. No timeout fires and nothing expires until the clock gets there. If that batch's clock was wrong, ${this.remedy}.`,
      );
    }
    return last;
  }
}
