import { checkOptionNames, invalidArgument } from '@statekeep/core/for-packages';
import { checkFunction } from '../arguments';
import { STATE_STORE } from '../metadata/description';
import type { Schedule } from '../runtime/schedule';
import { MAX_TIME, millisOf, type Duration, type Time } from '../time';

export interface WindowOptions<T> {
  size: Duration;
  /** The step from one window to the next. By default it is `size`, which makes tumbling windows. */
  slide?: Duration;
  /** Windows start at multiples of `slide` from the epoch, plus this. It may be negative: -8 hours gives days in UTC+8. */
  offset?: Duration;
  /** For a stream with no watermark, whose windows never close. */
  eventTime?: (row: T) => Time;
}

/** From `start` up to, not including, `end`. */
export interface Window {
  start: Date;
  end: Date;
}

export class Windows {
  readonly sizeMs: number;
  readonly slideMs: number;
  readonly offsetMs: number;
  readonly eventTime: ((row: unknown) => Time) | undefined;

  constructor(options: WindowOptions<unknown>, hasWatermark: boolean) {
    checkOptionNames('window', options, ['size', 'slide', 'offset', 'eventTime', 'gap']);
    const { size, slide = size, offset = 0, eventTime } = options;
    this.sizeMs = millisOf("A window's size", size, 1);
    this.slideMs = millisOf("A window's slide", slide, 1);
    this.offsetMs = ((millisOf("A window's offset", offset, -MAX_TIME) % this.slideMs) + this.slideMs) % this.slideMs;
    this.eventTime = eventTime;
    if (this.slideMs > this.sizeMs)
      throw invalidArgument("A window's slide cannot be longer than its size: some rows would be in no window.");
    checkEventTime(eventTime, hasWatermark);
  }

  /** The start of the last window that holds `time`. */
  lastStart(time: number): number {
    return Math.floor((time - this.offsetMs) / this.slideMs) * this.slideMs + this.offsetMs;
  }

  at(start: number): Window {
    return { start: new Date(start), end: new Date(start + this.sizeMs) };
  }

  /** A window closes when the watermark reaches its end. Stored keys begin with the window's start, so they need no index. */
  get schedule(): Schedule {
    return {
      storeName: STATE_STORE,
      clock: 'eventTime',
      dueBelow: (watermark) => Math.floor(watermark) - this.sizeMs + 1,
      toKey: (start) => new Date(Math.max(start, -MAX_TIME)),
    };
  }
}

export function checkEventTime(eventTime: unknown, hasWatermark: boolean): void {
  if (hasWatermark === (eventTime !== undefined))
    throw invalidArgument('Windows take event time from withWatermark, or else from their eventTime option. Give one.');
  if (eventTime !== undefined) checkFunction('eventTime', eventTime);
}
