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
  /** It rests on the query's only row so far, which is in the future. The next rows may show that to be a stray. */
  readonly tentative?: true;
}

export interface WatermarkRule {
  readonly delayMs: number;
  /** How far past the batch's time an event time is believed. If absent, the stream's own times decide. */
  readonly maxAheadMs: number | undefined;
}

/** A watermark in one batch, and in the next. */
export interface Advance {
  readonly during: Watermark;
  readonly after: Watermark;
}

export const NO_WATERMARK: Watermark = { current: null, previous: null };

const WEEK = 7 * 86_400_000;
const YEAR = 366 * 86_400_000;
/** Fewer rows than this do not show which of some times in the past is the odd one. */
const FEWEST_TO_JUDGE = 5;

/** Follows a batch's event times, except for strays: those so far ahead that every true row would be late by them. */
export function advance(
  before: Watermark,
  times: readonly number[],
  { delayMs, maxAheadMs }: WatermarkRule,
  now: number,
  onStray: (time: number) => void,
): Advance {
  const known = before.next ?? before.current ?? -Infinity;
  const moved = (to: number): Watermark => ({ current: to === -Infinity ? null : to, previous: before.current });
  if (times.length === 0)
    return { during: before, after: { ...moved(known), ...(before.tentative && { tentative: true }) } };
  if (maxAheadMs !== undefined)
    return { during: before, after: moved(Math.max(known, newestUpTo(now + maxAheadMs, times, onStray) - delayMs)) };
  if (known !== -Infinity && before.tentative === undefined) {
    const newest = newestInStep(known + delayMs, times, now, delayMs, onStray);
    return { during: before, after: moved(newest > known + delayMs ? newest - delayMs : known) };
  }

  // With nothing else to go by, the middle of the first rows says where the stream is.
  const first = before.tentative ? [known + delayMs, ...times] : times;
  const middle = Float64Array.from(first).sort()[(first.length - 1) >> 1] as number;
  const believed = first.length < FEWEST_TO_JUDGE ? first.filter((time) => time <= now) : [];
  const newest = newestInStep(Math.max(middle, ...believed), first, now, delayMs, onStray);
  if (newest < known + delayMs) return { during: NO_WATERMARK, after: { current: newest - delayMs, previous: null } };
  const tentative = first.length === 1 && newest > now + WEEK;
  return { during: before, after: { ...moved(newest - delayMs), ...(tentative && { tentative }) } };
}

/** The watermark after a batch that left a backlog. The batches that work it off run under the same one. */
export function holdStill({ during, after }: Advance): Watermark {
  return { current: during.current, previous: during.previous, next: after.current };
}

function newestUpTo(limit: number, times: readonly number[], onStray: (time: number) => void): number {
  let newest = -Infinity;
  for (const time of times) {
    if (time > limit) onStray(time);
    else if (time > newest) newest = time;
  }
  return newest;
}

/**
 * A time in the future is a stray unless the stream is there already. One in the past may be a true gap in the data,
 * so it is a stray only if it leaps by more than a year and the next row falls back.
 */
function newestInStep(
  from: number,
  times: readonly number[],
  now: number,
  delayMs: number,
  onStray: (time: number) => void,
): number {
  let newest = from;
  let leap: number | undefined;
  for (const time of times) {
    if (time > now + WEEK && (newest <= now + WEEK || time > newest + YEAR) && !isNear(time, leap ?? newest)) {
      onStray(time);
      continue;
    }
    if (time <= newest + YEAR + delayMs) {
      if (leap !== undefined) onStray(leap);
      leap = undefined;
      if (time > newest) newest = time;
    } else if (leap === undefined) leap = time;
    else {
      const higher = Math.max(leap, time);
      newest = Math.min(leap, time);
      if (higher <= newest + YEAR + delayMs) newest = higher;
      leap = higher > newest ? higher : undefined;
    }
  }
  return leap ?? newest;
}

/** A simulation that begins in the present may run on into the future, step by step. */
function isNear(time: number, newest: number): boolean {
  return time <= newest + WEEK;
}
