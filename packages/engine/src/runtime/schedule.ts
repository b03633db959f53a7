import type { Key, ReadStateStore } from '@statekeep/core';
import { TIMER_STORE, TIMERS_OF_KEYS } from '../metadata/description';
import type { Watermark } from './watermark';

export type Clock = 'processingTime' | 'eventTime';

/** Says where an operator's future work is: in a store whose keys are `[time, groupingKey]`, so that what is due is a range. */
export interface Schedule {
  readonly storeName: string;
  readonly clock: Clock;
  /** When the clock shows `now`, the entries whose time is below this are due. */
  dueBelow(now: number): number;
  /** A time as the first element of a key. `Number` turns it back. */
  toKey(time: number): Key;
}

export type ScheduledKey = readonly [time: Key, groupingKey: Key];

export function timerSchedule(clock: Clock): Schedule {
  return { storeName: TIMER_STORE.name, clock, dueBelow: (now) => now, toKey: (time) => time };
}

/** These fire when the clock reaches them, where a timeout waits until it has passed. */
export function keyTimerSchedule(clock: Clock): Schedule {
  return { storeName: TIMERS_OF_KEYS.name, clock, dueBelow: nextAbove, toKey: (time) => time };
}

const BITS = new BigInt64Array(1);
const NUMBER = new Float64Array(BITS.buffer);

function nextAbove(time: number): number {
  if (time === 0 || time === -Infinity) return time === 0 ? Number.MIN_VALUE : time;
  NUMBER[0] = time;
  BITS[0] = (BITS[0] as bigint) + (time > 0 ? 1n : -1n);
  return NUMBER[0];
}

export function clockTime({ clock }: Schedule, now: number, watermark: Watermark): number {
  return clock === 'processingTime' ? now : (watermark.current ?? -Infinity);
}

export function dueBound(schedule: Schedule, now: number, watermark: Watermark): number {
  return schedule.dueBelow(clockTime(schedule, now, watermark));
}

/** The two entries of the timer store that make one timeout. */
export function timerEntries(key: Key, time: number, hasState: boolean): [Key, unknown][] {
  return [
    [[null, key], time],
    [[time, key], hasState],
  ];
}

/** The first scheduled time from `from` on, or Infinity. It takes one look-up where keys are ordered. */
export async function firstScheduled(
  store: ReadStateStore,
  schedule: Schedule,
  from: number,
  ordered: boolean,
): Promise<number> {
  let first = Infinity;
  for await (const [key] of store.iterator({ gte: [schedule.toKey(from)], ...(ordered && { limit: 1 }) }))
    first = Math.min(first, Number((key as ScheduledKey)[0]));
  return first;
}
