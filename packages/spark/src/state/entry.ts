import { inPages as inSizedPages } from '@statekeep/core';
import type { ByteSink } from '../bytes/byte-sink';

/** A key and a value, as places in a shared buffer: a view of each would cost more than decoding them. */
export interface RawEntry {
  readonly bytes: Buffer;
  readonly keyAt: number;
  readonly keyEnd: number;
  /** `REMOVED` where a delta removes the key. */
  readonly valueAt: number;
  readonly valueEnd: number;
}

export const REMOVED = -1;

/** Some entries, and the file to name if they prove wrong. */
export interface EntryPage {
  readonly file: string;
  readonly entries: readonly RawEntry[];
}

export type EntryPages = AsyncIterable<readonly RawEntry[]> | Iterable<readonly RawEntry[]>;

const PAGE_ENTRIES = 1024;

export function inPages(entries: Iterable<RawEntry>): Generator<RawEntry[], void> {
  return inSizedPages(
    entries,
    ({ keyAt, keyEnd, valueAt, valueEnd }) => keyEnd - keyAt + (valueAt === REMOVED ? 0 : valueEnd - valueAt),
    PAGE_ENTRIES,
  );
}

/** Appends a key and then a value to the sink, and gives them as an entry. */
export function buildEntry(sink: ByteSink, writeKey: () => unknown, writeValue: (() => unknown) | undefined): RawEntry {
  const keyAt = sink.length;
  writeKey();
  const keyEnd = sink.length;
  writeValue?.();
  return { bytes: sink.bytes, keyAt, keyEnd, valueAt: writeValue ? keyEnd : REMOVED, valueEnd: sink.length };
}

export function compareKeys(a: RawEntry, b: RawEntry): number {
  const lengthA = a.keyEnd - a.keyAt;
  const lengthB = b.keyEnd - b.keyAt;
  for (let i = 0, shared = Math.min(lengthA, lengthB); i < shared; i++) {
    const difference = (a.bytes[a.keyAt + i] as number) - (b.bytes[b.keyAt + i] as number);
    if (difference !== 0) return difference;
  }
  return lengthA - lengthB;
}
