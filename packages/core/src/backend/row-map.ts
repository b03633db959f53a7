import type { Bytes } from '../encoding/bytes';
import { hashOf } from '../encoding/hash';
import type { Row } from './backend';
import type { Budget } from './paging';
import { RowArena } from './row-arena';

const MIN_BUCKETS = 8;
const GROUP = 32;
/** For each row that it writes, a map that is being compacted visits this many buckets. So no call takes long. */
const COMPACTED_PER_ROW = 16;

const hashes = new Int32Array(GROUP);
const touched = new Float64Array(GROUP);

const keyOfRow = (row: Row) => row[0];

/**
 * A map from bytes to bytes, outside the JavaScript heap. A look-up touches one bucket and one row,
 * which in a large table is about half the cache misses of a `Map`.
 */
export class RowMap {
  size = 0;
  private readonly arena = new RowArena();
  /** Open addressing with linear probing. Each bucket is a hash, 0 if it is empty, and an address. */
  private buckets = new Float64Array(2 * MIN_BUCKETS);
  private compactedTo = 0;

  get bytes(): number {
    return this.arena.allocatedBytes + this.buckets.byteLength;
  }

  /** With a budget, it answers for as many of the first keys as that has room for. */
  get(keys: readonly Bytes[], budget?: Budget): (Bytes | undefined)[] {
    const values: (Bytes | undefined)[] = [];
    for (let i = 0; i < keys.length && budget?.spent !== true; i++) {
      if (i % GROUP === 0) this.fetchGroup(keys, i);
      const at = this.find(keys[i] as Bytes, hashes[i % GROUP] as number);
      values.push(this.buckets[at] === 0 ? undefined : this.arena.valueAt(this.buckets[at + 1] as number));
      budget?.spend((keys[i] as Bytes).length + (values[i]?.length ?? 0));
    }
    return values;
  }

  /** Tells `onChange` of each key that comes or goes. */
  apply(rows: readonly Row[], onChange: (key: Bytes, isNew: boolean) => void): void {
    const keys = rows.map(keyOfRow);
    for (let i = 0; i < rows.length; i++) {
      if (i % GROUP === 0) this.fetchGroup(keys, i);
      const hash = hashes[i % GROUP] as number;
      const key = keys[i] as Bytes;
      const value = (rows[i] as Row)[1];
      if (value === undefined ? this.delete(key, hash) : this.set(key, hash, value)) onChange(key, value !== undefined);
    }
    if (this.arena.wantsCompaction()) this.compact(COMPACTED_PER_ROW * rows.length);
  }

  /** Hashes a group of keys and touches their buckets and rows. In such short loops the processor waits for many cache misses at once. */
  private fetchGroup(keys: readonly Bytes[], from: number): void {
    const { buckets, arena } = this;
    const count = Math.min(GROUP, keys.length - from);
    for (let i = 0; i < count; i++) hashes[i] = hashOf(keys[from + i] as Bytes);
    for (let i = 0; i < count; i++) touched[i] = buckets[((hashes[i] as number) << 1) & (buckets.length - 1)] as number;
    for (let i = 0; i < count; i++) {
      let at = ((hashes[i] as number) << 1) & (buckets.length - 1);
      while (buckets[at] !== 0 && buckets[at] !== hashes[i]) at = (at + 2) & (buckets.length - 1);
      touched[i] = buckets[at] === 0 ? -1 : (buckets[at + 1] as number);
    }
    for (let i = 0; i < count; i++) if (touched[i] !== -1) touched[i] = arena.touch(touched[i] as number);
  }

  /** Returns whether the key is new. */
  private set(key: Bytes, hash: number, value: Bytes): boolean {
    const { buckets, arena } = this;
    const at = this.find(key, hash);
    if (buckets[at] !== 0) {
      buckets[at + 1] = arena.replace(buckets[at + 1] as number, key, value);
      return false;
    }
    buckets[at] = hash;
    buckets[at + 1] = arena.add(key, value);
    this.size++;
    this.fitBuckets();
    return true;
  }

  /** Returns whether the key was there. */
  private delete(key: Bytes, hash: number): boolean {
    const { buckets } = this;
    const mask = buckets.length - 1;
    let hole = this.find(key, hash);
    if (buckets[hole] === 0) return false;
    this.arena.remove(buckets[hole + 1] as number);
    // Later rows of the run move back, unless that would put one before its home bucket.
    for (let at = (hole + 2) & mask; buckets[at] !== 0; at = (at + 2) & mask) {
      if (((at - ((buckets[at] as number) << 1)) & mask) < ((at - hole) & mask)) continue;
      buckets.copyWithin(hole, at, at + 2);
      hole = at;
    }
    buckets[hole] = 0;
    this.size--;
    this.fitBuckets();
    return true;
  }

  /** The key's bucket, or the empty one where it would go. */
  private find(key: Bytes, hash: number): number {
    const { buckets, arena } = this;
    const mask = buckets.length - 1;
    let at = (hash << 1) & mask;
    while (buckets[at] !== 0 && !(buckets[at] === hash && arena.hasKey(buckets[at + 1] as number, key)))
      at = (at + 2) & mask;
    return at;
  }

  /** It goes round for as long as it is asked to, so a row that a removal has shifted past it is met the next time. */
  private compact(count: number): void {
    const { buckets, arena } = this;
    for (let left = Math.min(count, buckets.length / 2); left > 0; left--) {
      const at = (this.compactedTo = (this.compactedTo + 2) & (buckets.length - 1));
      if (buckets[at] !== 0) buckets[at + 1] = arena.moveIfRetiring(buckets[at + 1] as number);
    }
  }

  private fitBuckets(): void {
    const capacity = this.buckets.length / 2;
    if (this.size > 0.7 * capacity) this.resize(2 * capacity);
    else if (this.size < capacity / 16 && capacity > MIN_BUCKETS) this.resize(Math.max(MIN_BUCKETS, capacity / 4));
  }

  private resize(capacity: number): void {
    const buckets = new Float64Array(2 * capacity);
    const mask = buckets.length - 1;
    for (let from = 0; from < this.buckets.length; from += 2) {
      const hash = this.buckets[from] as number;
      if (hash === 0) continue;
      let at = (hash << 1) & mask;
      while (buckets[at] !== 0) at = (at + 2) & mask;
      buckets[at] = hash;
      buckets[at + 1] = this.buckets[from + 1] as number;
    }
    this.buckets = buckets;
  }
}
