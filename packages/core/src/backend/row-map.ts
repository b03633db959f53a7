import type { Bytes } from '../encoding/bytes';
import { hashOf } from '../encoding/hash';
import type { Row } from './backend';
import type { Budget } from './paging';
import { RowArena } from './row-arena';

const MIN_SLOTS = 8;
const GROUP = 32;
/** For each row that it writes, a map that is being compacted visits this many slots. So no call takes long. */
const COMPACTED_PER_ROW = 16;

const hashes = new Int32Array(GROUP);
const touched = new Float64Array(GROUP);

const keyOfRow = (row: Row) => row[0];

/**
 * A map from bytes to bytes, outside the JavaScript heap. A look-up touches one slot and one row,
 * which in a large table is about half the cache misses of a `Map`.
 */
export class RowMap {
  size = 0;
  private readonly arena = new RowArena();
  /** Open addressing with linear probing. Each slot is a hash, 0 if it is empty, and an address. */
  private slots = new Float64Array(2 * MIN_SLOTS);
  private compactedTo = 0;

  get bytes(): number {
    return this.arena.allocatedBytes + this.slots.byteLength;
  }

  /** With a budget, it answers for as many of the first keys as that has room for. */
  get(keys: readonly Bytes[], budget?: Budget): (Bytes | undefined)[] {
    const values: (Bytes | undefined)[] = [];
    for (let i = 0; i < keys.length && budget?.spent !== true; i++) {
      if (i % GROUP === 0) this.fetchGroup(keys, i);
      const at = this.find(keys[i] as Bytes, hashes[i % GROUP] as number);
      values.push(this.slots[at] === 0 ? undefined : this.arena.valueAt(this.slots[at + 1] as number));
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

  /** Hashes a group of keys and touches their slots and rows. In such short loops the processor waits for many cache misses at once. */
  private fetchGroup(keys: readonly Bytes[], from: number): void {
    const { slots, arena } = this;
    const count = Math.min(GROUP, keys.length - from);
    for (let i = 0; i < count; i++) hashes[i] = hashOf(keys[from + i] as Bytes);
    for (let i = 0; i < count; i++) touched[i] = slots[((hashes[i] as number) << 1) & (slots.length - 1)] as number;
    for (let i = 0; i < count; i++) {
      let at = ((hashes[i] as number) << 1) & (slots.length - 1);
      while (slots[at] !== 0 && slots[at] !== hashes[i]) at = (at + 2) & (slots.length - 1);
      touched[i] = slots[at] === 0 ? -1 : (slots[at + 1] as number);
    }
    for (let i = 0; i < count; i++) if (touched[i] !== -1) touched[i] = arena.touch(touched[i] as number);
  }

  /** Returns whether the key is new. */
  private set(key: Bytes, hash: number, value: Bytes): boolean {
    const { slots, arena } = this;
    const at = this.find(key, hash);
    if (slots[at] !== 0) {
      slots[at + 1] = arena.replace(slots[at + 1] as number, key, value);
      return false;
    }
    slots[at] = hash;
    slots[at + 1] = arena.add(key, value);
    this.size++;
    this.fitSlots();
    return true;
  }

  /** Returns whether the key was there. */
  private delete(key: Bytes, hash: number): boolean {
    const { slots } = this;
    const mask = slots.length - 1;
    let hole = this.find(key, hash);
    if (slots[hole] === 0) return false;
    this.arena.remove(slots[hole + 1] as number);
    // Later rows of the run move back, unless that would put one before its home slot.
    for (let at = (hole + 2) & mask; slots[at] !== 0; at = (at + 2) & mask) {
      if (((at - ((slots[at] as number) << 1)) & mask) < ((at - hole) & mask)) continue;
      slots.copyWithin(hole, at, at + 2);
      hole = at;
    }
    slots[hole] = 0;
    this.size--;
    this.fitSlots();
    return true;
  }

  /** The key's slot, or the empty one where it would go. */
  private find(key: Bytes, hash: number): number {
    const { slots, arena } = this;
    const mask = slots.length - 1;
    let at = (hash << 1) & mask;
    while (slots[at] !== 0 && !(slots[at] === hash && arena.hasKey(slots[at + 1] as number, key))) at = (at + 2) & mask;
    return at;
  }

  /** It goes round for as long as it is asked to, so a row that a removal has shifted past it is met the next time. */
  private compact(count: number): void {
    const { slots, arena } = this;
    for (let left = Math.min(count, slots.length / 2); left > 0; left--) {
      const at = (this.compactedTo = (this.compactedTo + 2) & (slots.length - 1));
      if (slots[at] !== 0) slots[at + 1] = arena.moveIfRetiring(slots[at + 1] as number);
    }
  }

  private fitSlots(): void {
    const capacity = this.slots.length / 2;
    if (this.size > 0.7 * capacity) this.resize(2 * capacity);
    else if (this.size < capacity / 16 && capacity > MIN_SLOTS) this.resize(Math.max(MIN_SLOTS, capacity / 4));
  }

  private resize(capacity: number): void {
    const slots = new Float64Array(2 * capacity);
    const mask = slots.length - 1;
    for (let from = 0; from < this.slots.length; from += 2) {
      const hash = this.slots[from] as number;
      if (hash === 0) continue;
      let at = (hash << 1) & mask;
      while (slots[at] !== 0) at = (at + 2) & mask;
      slots[at] = hash;
      slots[at + 1] = this.slots[from + 1] as number;
    }
    this.slots = slots;
  }
}
