import type { Bytes } from '../encoding/bytes';
import { decodeNumber, encodeNumber } from '../encoding/sortable-number';

// A record is what the `entries` table holds for a key: a header, then the encoded value.
//
//   00                               no touch time was kept
//   01 slot touchedAt                expires by the version's policy; the slot is its touch time, rounded down
//   02 slot touchedAt expirySecs     expires by itself; the slot is its deadline, rounded up
//   03 slot touchedAt expirySecs     never expires
//
// The first nine bytes of kinds 1 and 2, followed by the key, are the entry's position in the expiry index.

export const Timing = { None: 0, Policy: 1, Own: 2, Never: 3 } as const;
export type Timing = (typeof Timing)[keyof typeof Timing];

export const UNTIMED_HEADER = '\0';
export const SLOT_END = 9;

export function timedHeader(timing: Timing, slot: number, touchedAt: number, expirySecs?: number): Bytes {
  return (
    slotPrefix(timing, slot) + encodeNumber(touchedAt) + (expirySecs === undefined ? '' : encodeNumber(expirySecs))
  );
}

export function slotPrefix(timing: Timing, slot: number): Bytes {
  return String.fromCharCode(timing) + encodeNumber(slot);
}

export function timingOf(record: Bytes): Timing {
  return record.charCodeAt(0) as Timing;
}

/** Of a record or of a position in the index. */
export function slotOf(record: Bytes): number {
  return decodeNumber(record, 1);
}

export function touchOf(record: Bytes): number | undefined {
  return timingOf(record) === Timing.None ? undefined : decodeNumber(record, SLOT_END);
}

export function ownExpiryOf(record: Bytes): number | undefined {
  return timingOf(record) >= Timing.Own ? decodeNumber(record, SLOT_END + 8) : undefined;
}

export function valueStart(record: Bytes): number {
  const timing = timingOf(record);
  return timing === Timing.None ? 1 : timing === Timing.Policy ? SLOT_END + 8 : SLOT_END + 16;
}

/** Where the index files a record, before its key, or `undefined` if it does not. */
export function indexPrefix(record: Bytes | undefined): Bytes | undefined {
  if (record === undefined) return undefined;
  const timing = timingOf(record);
  return timing === Timing.Policy || timing === Timing.Own ? record.slice(0, SLOT_END) : undefined;
}
