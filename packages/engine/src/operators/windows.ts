import { checkOptionNames, invalidArgument, show } from '@statekeep/core/for-packages';
import { isTimeZone } from '@statekeep/files';
import { checkFunction } from '../arguments';
import { STATE_STORE, type OperatorDescription } from '../metadata/description';
import type { Schedule } from '../runtime/schedule';
import { MAX_TIME, millisOf, type Duration, type Time } from '../time';
import { Calendar, DAY_MS } from './calendar';

export interface WindowOptions<T> {
  size: Duration;
  /** The step from one window to the next. By default it is `size`, which makes tumbling windows. */
  slide?: Duration;
  /** Windows start at multiples of `slide` from the epoch, plus this. It may be negative: -8 hours gives days in UTC+8. */
  offset?: Duration;
  /**
   * An IANA zone, such as `Europe/Paris`. Then `size` and `slide` are whole calendar days, weeks start on Monday, and
   * `offset` is by the zone's clocks.
   */
  timeZone?: string;
  /** For a stream with no watermark, whose windows never close. */
  eventTime?: (row: T) => Time;
}

/** From `start` up to, not including, `end`. */
export interface Window {
  start: Date;
  end: Date;
}

/** Where windows lie in time. A window is known by its start. */
interface Bounds {
  /** The start of the last window that holds `time`. */
  lastStart(time: number): number;
  startBefore(start: number): number;
  endOf(start: number): number;
  /** The windows that start below this have ended by `time`. */
  endedBelow(time: number): number;
}

/** The epoch was a Thursday. */
const FIRST_MONDAY = 4 * DAY_MS;

export class Windows {
  readonly sizeMs: number;
  readonly slideMs: number;
  readonly bounds: Bounds;
  readonly parameters: OperatorDescription['parameters'];
  readonly eventTime: ((row: unknown) => Time) | undefined;

  constructor(options: WindowOptions<unknown>, hasWatermark: boolean) {
    checkOptionNames('window', options, ['size', 'slide', 'offset', 'eventTime', 'timeZone', 'gap']);
    const { size, slide = size, offset = 0, timeZone, eventTime } = options;
    const sizeMs = (this.sizeMs = millisOf("A window's size", size, 1));
    const slideMs = (this.slideMs = millisOf("A window's slide", slide, 1));
    const origin = timeZone !== undefined && slideMs % (7 * DAY_MS) === 0 ? FIRST_MONDAY : 0;
    const offsetMs = (((origin + millisOf("A window's offset", offset, -MAX_TIME)) % slideMs) + slideMs) % slideMs;
    if (slideMs > sizeMs)
      throw invalidArgument("A window's slide cannot be longer than its size: some rows would be in no window.");
    checkEventTime(eventTime, hasWatermark);
    this.eventTime = eventTime;
    this.parameters = { sizeMs, slideMs, offsetMs, ...(timeZone !== undefined && { timeZone }) };
    this.bounds =
      timeZone === undefined
        ? fixedBounds(sizeMs, slideMs, offsetMs)
        : calendarBounds(calendarOf(timeZone, offsetMs), wholeDays('size', size), wholeDays('slide', slide));
  }

  at(start: number): Window {
    return { start: new Date(start), end: new Date(this.bounds.endOf(start)) };
  }

  /** A window closes when the watermark reaches its end. Stored keys begin with the window's start, so they need no index. */
  get schedule(): Schedule {
    return {
      storeName: STATE_STORE,
      clock: 'eventTime',
      dueBelow: (watermark) => this.bounds.endedBelow(watermark),
      toKey: (start) => new Date(Math.max(start, -MAX_TIME)),
    };
  }
}

function fixedBounds(sizeMs: number, slideMs: number, offsetMs: number): Bounds {
  return {
    lastStart: (time) => Math.floor((time - offsetMs) / slideMs) * slideMs + offsetMs,
    startBefore: (start) => start - slideMs,
    endOf: (start) => start + sizeMs,
    endedBelow: (time) => Math.floor(time) - sizeMs + 1,
  };
}

/** `size` and `slide` are in days. Where a skipped day gives two windows one start, only the later one exists. */
function calendarBounds(calendar: Calendar, size: number, slide: number): Bounds {
  const firstDay = (day: number) => Math.floor(day / slide) * slide;
  const lastStart = (time: number) => calendar.startOf(firstDay(calendar.dayAt(time)));
  return {
    lastStart,
    startBefore: (start) => lastStart(start - 1),
    endOf: (start) => calendar.startOf(firstDay(calendar.dayAt(start)) + size),
    endedBelow: (time) => (time < -MAX_TIME ? time : calendar.startOf(firstDay(calendar.dayAt(time) - size) + slide)),
  };
}

function calendarOf(timeZone: string, offsetMs: number): Calendar {
  if (isTimeZone(timeZone)) return new Calendar(timeZone, offsetMs);
  throw invalidArgument(`A window's timeZone must be an IANA name such as 'Europe/Paris', not ${show(timeZone)}.`);
}

function wholeDays(option: string, duration: Duration): number {
  const days = millisOf(option, duration, 1) / DAY_MS;
  if (Number.isInteger(days)) return days;
  throw invalidArgument(
    `With a timeZone, a window's ${option} must be whole days or weeks, not ${show(duration)}. For shorter windows, leave the zone out and align them with offset.`,
  );
}

export function checkEventTime(eventTime: unknown, hasWatermark: boolean): void {
  if (hasWatermark === (eventTime !== undefined))
    throw invalidArgument('Windows take event time from withWatermark, or else from their eventTime option. Give one.');
  if (eventTime !== undefined) checkFunction('eventTime', eventTime);
}
