import { invalidArgument, show } from '@statekeep/core/for-packages';
import { showTime } from '../time';
import type { VariableItem } from './variable-view';

interface SessionValue {
  readonly end: number;
  readonly buffers: object;
  readonly nextArrival?: number;
}

/** Merging relies on no session being shorter than the gap. */
export function checkSession({ time, value }: VariableItem, gapMs: number): void {
  const { end, buffers, nextArrival = 0 } = Object(value) as Partial<Record<keyof SessionValue, unknown>>;
  if (typeof end !== 'number' || !Number.isFinite(end) || typeof buffers !== 'object' || buffers === null)
    throw invalidArgument(`a session must be { end, buffers }, unlike ${show(value)}.`);
  if (end < (time as number) + gapMs)
    throw invalidArgument(
      `a session must end at least the gap of ${gapMs} ms after its time, unlike ${show(value)}. Its end is its last row's time plus the gap.`,
    );
  if (!Number.isSafeInteger(nextArrival) || (nextArrival as number) < 0)
    throw invalidArgument(`a session's nextArrival must be a whole number from 0 up, not ${show(nextArrival)}.`);
}

export function checkApart(earlier: VariableItem, later: VariableItem): void {
  if ((later.time as number) > (earlier.value as SessionValue).end) return;
  const span = ({ time, value }: VariableItem) =>
    `from ${showTime(time as number)} to ${showTime((value as SessionValue).end)}`;
  throw invalidArgument(
    `the key ${show(later.key)} has sessions that overlap, ${span(earlier)} and ${span(later)}. Merge them into one.`,
  );
}

/** The least number that comes after all of a session's rows, also if an edit has lost its `nextArrival`. */
export function nextArrivalOf({ value }: VariableItem): number {
  const { buffers, nextArrival = 0 } = value as SessionValue;
  return Object.values(buffers)
    .flat()
    .reduce((next: number, kept: unknown) => {
      const { arrival } = Object(kept) as { arrival?: unknown };
      return Number.isSafeInteger(arrival) ? Math.max(next, (arrival as number) + 1) : next;
    }, nextArrival);
}

export function withNextArrival(item: VariableItem, nextArrival: number): VariableItem {
  return nextArrival === 0 ? item : { ...item, value: { ...(item.value as SessionValue), nextArrival } };
}
