import type { Settings } from '../config/core-settings';
import type { Bytes } from '../encoding/bytes';
import type { PolicyRecord } from '../versions/head';
import { ownExpiryOf, timedHeader, Timing, timingOf, touchOf, UNTIMED_HEADER, valueStart } from './record';

export function configuredPolicy({ stateExpirySecs, strictExpire, expireAfter }: Settings): PolicyRecord {
  return { secs: stateExpirySecs, strict: strictExpire, after: expireAfter };
}

/** The policy of a writer that is configured with `wanted` and opens, at `now`, a version that recorded `current`. */
export function nextPolicy(current: PolicyRecord, wanted: PolicyRecord, now: number): PolicyRecord {
  const same = current.secs === wanted.secs && current.strict === wanted.strict && current.after === wanted.after;
  return same ? current : { ...wanted, since: now };
}

/** Rounded to microseconds, or 1.1 seconds would be more than 1,100 milliseconds. */
export function toMillis(secs: number): number {
  return secs < 0 ? Infinity : Math.round(secs * 1e6) / 1e3;
}

/** Stamps records and judges their deadlines. */
export class ExpiryPolicy {
  /** In milliseconds. Infinite if entries do not expire. */
  readonly length: number;
  /** The width of a slot in the index. Touches within one slot do not move an entry there. */
  readonly slotWidth: number;
  readonly since: number;
  private lastTouch = NaN;
  private lastHeader: Bytes = '';

  constructor(readonly record: PolicyRecord) {
    this.length = toMillis(record.secs);
    this.slotWidth = record.strict || !this.expires ? 0 : this.length / 2;
    this.since = record.since ?? -Infinity;
  }

  get expires(): boolean {
    return this.length !== Infinity;
  }

  /** The header for a put, or `undefined` if the expiry is 0 and so the put removes the key. */
  stamp(now: number, expirySecs?: number): Bytes | undefined {
    if ((expirySecs ?? this.record.secs) === 0) return undefined;
    return expirySecs === undefined && !this.expires ? UNTIMED_HEADER : this.header(now, expirySecs);
  }

  header(touchedAt: number, expirySecs?: number): Bytes {
    if (expirySecs !== undefined) return this.ownHeader(touchedAt, expirySecs);
    if (touchedAt !== this.lastTouch) {
      const slot =
        this.slotWidth === 0 ? touchedAt : Math.min(touchedAt, Math.floor(touchedAt / this.slotWidth) * this.slotWidth);
      this.lastHeader = timedHeader(Timing.Policy, slot, touchedAt);
      this.lastTouch = touchedAt;
    }
    return this.lastHeader;
  }

  /** Whether a `get` moves this record's deadline. */
  refreshes(record: Bytes): boolean {
    const timing = timingOf(record);
    return this.record.after === 'access' && (timing === Timing.Own || (timing !== Timing.Never && this.expires));
  }

  /** The record touched at `now`. A clock that went back shortens nothing. */
  touch(record: Bytes, now: number): Bytes {
    return this.header(Math.max(now, touchOf(record) ?? now), ownExpiryOf(record)) + record.slice(valueStart(record));
  }

  /** The time from which the record's expiry counts. */
  countsFrom(record: Bytes): number | undefined {
    const touchedAt = touchOf(record);
    if (timingOf(record) >= Timing.Own) return touchedAt;
    if (touchedAt === undefined) return this.expires ? this.record.since : undefined;
    return Math.max(touchedAt, this.since);
  }

  isDue(record: Bytes, now: number): boolean {
    const own = ownExpiryOf(record);
    const length = own === undefined ? this.length : toMillis(own);
    return length !== Infinity && (this.countsFrom(record) ?? now) <= now - length;
  }

  /** A stateless policy hides even when lazy, or a `get` could keep an old entry for ever. */
  hides(record: Bytes, now: number): boolean {
    return (this.record.strict || this.length === 0) && this.isDue(record, now);
  }

  private ownHeader(touchedAt: number, expirySecs: number): Bytes {
    const length = toMillis(expirySecs);
    if (length === Infinity) return timedHeader(Timing.Never, 0, touchedAt, expirySecs);
    const deadline = touchedAt + length;
    const width = this.record.strict ? 0 : length / 2;
    const slot = width === 0 ? deadline : Math.max(deadline, Math.ceil(deadline / width) * width);
    return timedHeader(Timing.Own, slot, touchedAt, expirySecs);
  }
}
