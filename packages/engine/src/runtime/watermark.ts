/**
 * One `withWatermark`, as a batch sees it, in epoch milliseconds. As in Spark, a row is late only by the watermark
 * of the batch before, so that what one operator emits when a window closes is not late for the next.
 */
export interface Watermark {
  /** The greatest event time of earlier batches, less the delay. Windows close and timeouts fire by it. */
  readonly current: number | null;
  readonly previous: number | null;
  /** Present while a backlog of due work holds the other two still. It is what `current` will then be. */
  readonly next?: number | null;
  /** Present if `current` rests on a last row that leapt ahead. It is what `current` goes back to if the next row falls back. */
  readonly fallback?: number | null;
  /** The first of the strays in the future, if the last rows were all such. */
  readonly straysFrom?: number;
  /** With `idleAfter`: the time of the last batch that had rows for it, and of the last that moved it in any way. */
  readonly activeAt?: number;
  readonly movedAt?: number;
}

export interface WatermarkRule {
  readonly delayMs: number;
  /** How far past the batch's time an event time is believed. If absent, the stream's own times decide. */
  readonly maxAheadMs: number | undefined;
  /** After this long with no rows, it stops holding time back. */
  readonly idleAfterMs: number | undefined;
}

/** A watermark in one batch, and in the next. */
export interface Advance {
  readonly during: Watermark;
  readonly after: Watermark;
}

export const NO_WATERMARK: Watermark = { current: null, previous: null };

const DAY = 86_400_000;
const WEEK = 7 * DAY;
const YEAR = 366 * DAY;

/** Follows a batch's event times, except for strays: those so far ahead that every true row would be late by them. */
export function advance(
  before: Watermark,
  times: readonly number[],
  { delayMs, maxAheadMs }: WatermarkRule,
  now: number,
  onStray: (time: number) => void,
): Advance {
  const stored = before.next ?? before.current ?? -Infinity;
  const markOf = (time: number) => (time === -Infinity ? null : time === stored + delayMs ? stored : time - delayMs);
  const stream = new NewestTime(now, YEAR + delayMs, onStray);
  stream.newest = (before.fallback === undefined ? stored : (before.fallback ?? -Infinity)) + delayMs;
  stream.leap = before.fallback === undefined ? undefined : stored + delayMs;
  stream.straysFrom = before.straysFrom;

  const retracted = stream.settleLeap(times[0]);
  for (const time of times) {
    if (maxAheadMs === undefined) stream.see(time);
    else stream.seeUpTo(time, now + maxAheadMs);
  }
  const during = retracted ? retract(before) : before;
  const { newest, leap, straysFrom } = stream;
  const after = {
    current: markOf(leap ?? newest),
    previous: during.current,
    ...(leap !== undefined && { fallback: markOf(newest) }),
    ...(straysFrom !== undefined && { straysFrom }),
  };
  return { during, after };
}

function retract({ fallback = null, previous }: Watermark): Watermark {
  return { current: fallback, previous: fallback === null ? null : previous };
}

/** The watermark after a batch that left a backlog. The batches that work it off run under the same one. */
export function holdStill({ during, after }: Advance): Watermark {
  const { activeAt, movedAt } = after;
  const activity = activeAt !== undefined && movedAt !== undefined && { activeAt, movedAt };
  return { current: during.current, previous: during.previous, next: after.current, ...activity };
}

/** The newest event time that is believed, row by row. */
class NewestTime {
  newest = -Infinity;
  /** The last row's time, if the next row has to bear it out. */
  leap: number | undefined;
  straysFrom: number | undefined;
  private rows = 0;

  constructor(
    private readonly now: number,
    /** A longer step is a leap. */
    private readonly longestStep: number,
    private readonly onStray: (time: number) => void,
  ) {}

  seeUpTo(time: number, limit: number): void {
    if (time > limit) this.onStray(time);
    else if (time > this.newest) this.newest = time;
  }

  see(time: number): void {
    const isSecondRow = this.rows === 1;
    if (this.newest === -Infinity || this.rows > 0) this.rows++;
    if (this.leap !== undefined) this.settleLeap(time);
    const { newest } = this;
    if (newest === -Infinity) {
      if (this.isFuture(time)) this.leap = time;
      else this.newest = time;
    } else if (this.isFuture(time) && !this.isFuture(newest) && time > newest + WEEK) this.seeFuture(time);
    else {
      this.straysFrom = undefined;
      // Of a query's first two rows, either could be the odd one.
      if (time > newest + this.longestStep && !isSecondRow) this.leap = time;
      else if (time > newest) this.newest = time;
    }
  }

  /** A leap is believed unless the `next` row falls back. Returns whether it did. */
  settleLeap(next: number | undefined): boolean {
    const { leap } = this;
    const isOnlyRow = this.newest === -Infinity;
    // No window can close by a query's only row, so that one can wait for another however long it takes.
    if (leap === undefined || (isOnlyRow && next === undefined)) return false;
    const fallsBack = next !== undefined && (next < leap - this.longestStep || (isOnlyRow && !this.isFuture(next)));
    if (fallsBack) this.onStray(leap);
    else this.newest = leap;
    this.leap = undefined;
    return fallsBack;
  }

  /** The stream itself has gone there, as a forecast does, if its rows go on for a day of event time and none falls back. */
  private seeFuture(time: number): void {
    const from = (this.straysFrom ??= time);
    if (from > this.now + YEAR || time < from + DAY || time > from + YEAR) this.onStray(time);
    else {
      this.newest = time;
      this.straysFrom = undefined;
    }
  }

  private isFuture(time: number): boolean {
    return time > this.now + WEEK;
  }
}
