import type { Bytes } from '@statekeep/core';
import { encodeKey, sizeOfValue } from '@statekeep/core/for-engine';
import { inKeyOrder } from './key-map';
import type { ScheduledKey } from './schedule';

/** How much due state one batch takes on, beyond a share for each of its own keys. The rest is a backlog. */
export const DUE_BYTES = 16 * 2 ** 20;
/** What an entry counts for, however small it is. */
export const ENTRY_BYTES = 256;

export interface DueEntry<P> {
  readonly place: P;
  readonly key: ScheduledKey;
  readonly value: unknown;
  readonly bytes: number;
}

/** Keeps the earliest of the entries that it is offered, up to a budget. Their order of arrival does not matter. */
export class DueEntries<P> {
  private entries: DueEntry<P>[] = [];
  private bytes = 0;
  /** The first entry that is left out. */
  private cut: { key: Bytes; time: number } | undefined;

  constructor(private readonly budget: number) {}

  /** Returns false if the entry is too late to be kept, as any later one is. */
  offer(place: P, key: ScheduledKey, value: unknown): boolean {
    if (this.cut !== undefined && encodeKey(key) >= this.cut.key) return false;
    const bytes = ENTRY_BYTES + sizeOfValue(key) + sizeOfValue(value);
    this.entries.push({ place, key, value, bytes });
    if ((this.bytes += bytes) > 1.5 * this.budget) this.trim();
    return true;
  }

  /** The entries in key order, and the time of the first one that was left out. */
  finish(): { entries: DueEntry<P>[]; leftFrom: number | undefined } {
    this.trim();
    return { entries: this.entries, leftFrom: this.cut?.time };
  }

  private trim(): void {
    this.entries = inKeyOrder(this.entries, (entry) => entry.key);
    let kept = 0;
    for (this.bytes = 0; kept < this.entries.length && this.bytes < this.budget; kept++)
      this.bytes += (this.entries[kept] as DueEntry<P>).bytes;
    const [first] = this.entries.splice(kept);
    if (first !== undefined) this.cut = { key: encodeKey(first.key), time: Number(first.key[0]) };
  }
}
