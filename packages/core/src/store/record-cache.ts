import type { Bytes } from '../encoding/bytes';

/** Two string headers and a `Map` slot. */
const ENTRY_OVERHEAD = 80;

/** Cached for a key that has no entry. No record is empty. */
export const ABSENT = '';

/** Shares one limit among a provider's caches: when their young halves fill half of it, all of them age. */
export class CacheBudget {
  readonly members = new Set<RecordCache>();
  private used = 0;

  constructor(readonly limit: number) {}

  charge(bytes: number): void {
    this.used += bytes;
    if (this.used <= this.limit / 2) return;
    this.used = 0;
    for (const member of this.members) member.age();
  }
}

/**
 * Recently used records of a store's latest version. Only the owner has one, and it is the only writer.
 * Dropping a whole generation at once approximates LRU at the price of a plain `Map`; a linked list costs several times that.
 */
export class RecordCache {
  private young = new Map<Bytes, Bytes>();
  private old = new Map<Bytes, Bytes>();
  private youngBytes = 0;
  private oldBytes = 0;

  constructor(private readonly budget: CacheBudget) {}

  get bytes(): number {
    return this.youngBytes + this.oldBytes;
  }

  get(key: Bytes): Bytes | undefined {
    return this.young.get(key) ?? this.old.get(key);
  }

  set(key: Bytes, record: Bytes): void {
    if (this.young.size === 0) this.budget.members.add(this);
    const growth = record.length - (this.young.get(key)?.length ?? -(key.length + ENTRY_OVERHEAD));
    this.young.set(key, record);
    this.youngBytes += growth;
    this.budget.charge(growth);
  }

  age(): void {
    [this.old, this.oldBytes] = [this.young, this.youngBytes];
    [this.young, this.youngBytes] = [new Map<Bytes, Bytes>(), 0];
    if (this.old.size === 0) this.budget.members.delete(this);
  }

  clear(): void {
    this.age();
    this.age();
  }
}
