import type { Bytes } from '../encoding/bytes';
import { GROUP, type CacheRing } from './cache-ring';

/** Cached for a key that has no entry. No record is empty. */
export const ABSENT = '';

/** One store's part of its provider's cache: records of the latest version. Only the owner has one, and it is the only writer. */
export class RecordCache {
  private owner: number;
  /** What it has taken during half a lap of the ring, and during the half before. */
  private taken = { half: 0, now: 0, before: 0 };

  constructor(private readonly ring: CacheRing) {
    this.owner = ring.newOwner();
  }

  get bytes(): number {
    this.age();
    return this.taken.now + this.taken.before;
  }

  get(key: Bytes): Bytes | undefined {
    return this.ring.get(this.owner, key);
  }

  /** Speeds up a loop over many keys, which calls it with the index of each. */
  prefetch(keyed: readonly { readonly key: Bytes }[], index: number): void {
    if (index % GROUP === 0) this.ring.prefetch(this.owner, keyed, index);
  }

  set(key: Bytes, record: Bytes): void {
    this.age();
    this.taken.now += this.ring.set(this.owner, key, record);
  }

  clear(): void {
    this.owner = this.ring.newOwner();
    this.taken = { half: 0, now: 0, before: 0 };
  }

  private age(): void {
    const { taken, ring } = this;
    const half = Math.floor((2 * ring.end) / ring.capacity);
    if (half > taken.half) this.taken = { half, now: 0, before: half === taken.half + 1 ? taken.now : 0 };
  }
}
