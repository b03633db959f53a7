import { whenClocksReach } from '@statekeep/files';
import { MAX_TIME } from '../time';

export const DAY_MS = 86_400_000;
const CACHED_DAYS = 50_000;
/** `Intl` takes only times that a `Date` can hold, and is asked about the days on either side. */
const LAST_ZONED_TIME = MAX_TIME - 7 * DAY_MS;

/** The days of a time zone, numbered from 1 January 1970. A day that the zone skipped starts when the next one does. */
export class Calendar {
  private readonly starts = new Map<number, number>();

  /** @param offsetMs What the zone's clocks show when a day starts, counted from midnight. */
  constructor(
    private readonly timeZone: string,
    private readonly offsetMs: number,
  ) {}

  startOf(day: number): number {
    let start = this.starts.get(day);
    if (start === undefined) {
      if (this.starts.size >= CACHED_DAYS) this.starts.clear();
      const local = day * DAY_MS + this.offsetMs;
      start = Math.abs(local) > LAST_ZONED_TIME ? local : whenClocksReach(local, this.timeZone);
      this.starts.set(day, start);
    }
    return start;
  }

  /** The last day that has started by `time`. */
  dayAt(time: number): number {
    let day = Math.floor((time - this.offsetMs) / DAY_MS);
    while (this.startOf(day + 1) <= time) day++;
    while (this.startOf(day) > time) day--;
    return day;
  }
}
