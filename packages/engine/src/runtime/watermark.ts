/**
 * One `withWatermark`, as a batch sees it, in epoch milliseconds. As in Spark, a row is late only by the watermark
 * of the batch before, so that what one operator emits when a window closes is not late for the next.
 */
export interface Watermark {
  /** The greatest event time of earlier batches, less the delay. Windows close and timeouts fire by it. */
  readonly current: number | null;
  readonly previous: number | null;
}

export const NO_WATERMARK: Watermark = { current: null, previous: null };

/** The watermark for the batch after one with these event times. */
export function advance({ current }: Watermark, times: readonly number[], delayMs: number): Watermark {
  let next = current ?? -Infinity;
  for (const time of times) if (time - delayMs > next) next = time - delayMs;
  return { current: next === -Infinity ? null : next, previous: current };
}
