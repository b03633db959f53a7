import { constants } from 'node:buffer';
import { holdsBytes, toBytes, writeBytes, type Bytes } from '../encoding/bytes';
import { hashOf } from '../encoding/hash';

// An item is its owner (f64), the lengths of its key and of its value (u32), the key and the value.
const HEADER = 16;
/** A bucket of the index is this many pairs of a hash and a position, which is one line of the processor's cache. */
const WAYS = 4;
const BUCKET_BYTES = 16 * WAYS;
const INDEX_SHARE = 1 / 8;
/** One item may not push out more than this share of the others. */
const MAX_ITEM_SHARE = 1 / 16;

/** How many keys `prefetch` takes. */
export const GROUP = 32;
const hashes = new Int32Array(GROUP);
const touched = new Float64Array(GROUP);

/**
 * A cache in one buffer of bounded size, where new items overwrite the oldest. The garbage collector sees none of it:
 * as strings in a `Map`, cached records cost more to promote and collect than the reads that they saved.
 */
export class CacheRing {
  readonly capacity: number;
  /** How many bytes have ever been taken. Positions count likewise, so an overwritten one is simply too low. */
  end = 0;
  private readonly buckets: number;
  // Empty until the first `set`, since many providers only read.
  private index = new Float64Array(0);
  private items = Buffer.alloc(0);
  private view = new DataView(this.items.buffer);
  private owners = 0;

  constructor(wantedBytes: number) {
    const bytes = Math.min(wantedBytes, constants.MAX_LENGTH);
    this.buckets = Math.ceil((bytes * INDEX_SHARE) / BUCKET_BYTES);
    this.capacity = Math.floor(bytes * (1 - INDEX_SHARE));
  }

  /** Items are found only under the owner that set them. */
  newOwner(): number {
    return ++this.owners;
  }

  get(owner: number, key: Bytes): Bytes | undefined {
    if (this.end === 0) return undefined;
    const hash = hashOf(key, owner);
    const at = this.itemAt(this.wayFor(hash), hash, owner, key);
    if (at < 0) return undefined;
    const start = at + HEADER + key.length;
    return toBytes(this.items, start, start + this.view.getUint32(at + 12, true));
  }

  /** Touches what the next few keys will need. In such short loops the processor waits for many of its own cache's misses at once. */
  prefetch(owner: number, keyed: readonly { readonly key: Bytes }[], from: number): void {
    const { index, items, capacity } = this;
    const count = this.end === 0 ? 0 : Math.min(GROUP, keyed.length - from);
    for (let i = 0; i < count; i++) hashes[i] = hashOf(keyed[from + i]?.key ?? '', owner);
    for (let i = 0; i < count; i++) touched[i] = index[this.bucketOf(hashes[i] as number)] as number;
    for (let i = 0; i < count; i++) {
      const way = this.wayFor(hashes[i] as number);
      touched[i] = index[way] === hashes[i] ? (index[way + 1] as number) % capacity : 0;
    }
    for (let i = 0; i < count; i++) touched[i] = items[touched[i] as number] as number;
  }

  /** Returns how many bytes it took. */
  set(owner: number, key: Bytes, value: Bytes): number {
    if (this.index.length === 0) this.index = new Float64Array(2 * WAYS * this.buckets);
    const { index, capacity } = this;
    const hash = hashOf(key, owner);
    const way = this.wayFor(hash);
    // An item in the older half moves to the front, so those in use stay.
    const old = (index[way + 1] as number) < this.end - capacity / 2 ? -1 : this.itemAt(way, hash, owner, key);
    if (old >= 0 && this.view.getUint32(old + 12, true) === value.length) {
      writeBytes(this.items, old + HEADER + key.length, value);
      return 0;
    }
    const size = HEADER + key.length + value.length;
    if (size > capacity * MAX_ITEM_SHARE) {
      if (index[way] === hash) index.fill(0, way, way + 2);
      return 0;
    }
    const room = capacity - (this.end % capacity);
    if (size > room) this.end += room;
    const at = size > room ? 0 : capacity - room;
    if (at + size > this.items.length) this.grow(at + size);
    const { items, view } = this;
    view.setFloat64(at, owner, true);
    view.setUint32(at + 8, key.length, true);
    view.setUint32(at + 12, value.length, true);
    writeBytes(items, writeBytes(items, at + HEADER, key), value);
    index[way] = hash;
    index[way + 1] = this.end;
    this.end += size;
    return size;
  }

  /** V8 counts even an untouched buffer towards its next full collection, so a small state gets a small one. */
  private grow(length: number): void {
    const items = Buffer.allocUnsafeSlow(Math.min(4 * length, this.capacity));
    this.items.copy(items);
    this.items = items;
    this.view = new DataView(items.buffer);
  }

  /** Where the hash's bucket starts in the index. */
  private bucketOf(hash: number): number {
    return 2 * WAYS * (hash % this.buckets);
  }

  /** The pair that has this hash, or else the bucket's oldest. So a key never has two. */
  private wayFor(hash: number): number {
    const { index } = this;
    const first = this.bucketOf(hash);
    let oldest = first;
    for (let way = first; way < first + 2 * WAYS; way += 2) {
      if (index[way] === hash) return way;
      if (index[way] === 0 || (index[way + 1] as number) < (index[oldest + 1] as number)) oldest = way;
    }
    return oldest;
  }

  /** Where the key's item is in the buffer, or -1 if the pair leads to none or to another. */
  private itemAt(way: number, hash: number, owner: number, key: Bytes): number {
    const position = this.index[way + 1] as number;
    if (this.index[way] !== hash || position < this.end - this.capacity) return -1;
    const at = position % this.capacity;
    const fits = this.view.getFloat64(at, true) === owner && this.view.getUint32(at + 8, true) === key.length;
    return fits && holdsBytes(this.items, at + HEADER, key) ? at : -1;
  }
}
