import { ByteSink } from '../bytes/byte-sink';
import { hashBytes } from '../rows/murmur3';
import type { RawEntry } from './entry';

export const ABSENT = -1;

/** Numbers distinct keys from 0. A `Set` of strings takes several times the time and memory, and stops at 2^24. */
export class KeyIndex {
  private readonly keys = new ByteSink();
  /** Key n lies from `bounds[n]` to `bounds[n + 1]`. */
  private readonly bounds = [0];
  /** Open addressing, over pairs of a hash and its key's number plus one. */
  private table = new Int32Array(64);

  get size(): number {
    return this.bounds.length - 1;
  }

  numberOf(entry: RawEntry): number {
    return (this.table[this.probe(entry, hashKey(entry)) + 1] as number) - 1;
  }

  /** Returns false if the key is there already. */
  add(entry: RawEntry): boolean {
    const hash = hashKey(entry);
    const slot = this.probe(entry, hash);
    if (this.table[slot + 1] !== 0) return false;
    this.bounds.push(this.keys.append(entry.bytes, entry.keyAt, entry.keyEnd).length);
    this.table[slot] = hash;
    this.table[slot + 1] = this.size;
    if (this.size * 4 > this.table.length) this.grow();
    return true;
  }

  private probe(entry: RawEntry, hash: number): number {
    const { table } = this;
    for (let slot = (hash << 1) & (table.length - 1); ; slot = (slot + 2) & (table.length - 1)) {
      const taken = table[slot + 1] as number;
      if (taken === 0 || (table[slot] === hash && this.holds(taken - 1, entry))) return slot;
    }
  }

  private holds(number: number, { bytes, keyAt, keyEnd }: RawEntry): boolean {
    const keys = this.keys.bytes;
    let at = this.bounds[number] as number;
    if (this.bounds[number + 1] !== at + keyEnd - keyAt) return false;
    for (let from = keyAt; from < keyEnd; from++) if (keys[at++] !== bytes[from]) return false;
    return true;
  }

  private grow(): void {
    const old = this.table;
    const table = (this.table = new Int32Array(old.length * 2));
    for (let from = 0; from < old.length; from += 2) {
      if (old[from + 1] === 0) continue;
      let slot = ((old[from] as number) << 1) & (table.length - 1);
      while (table[slot + 1] !== 0) slot = (slot + 2) & (table.length - 1);
      table[slot] = old[from] as number;
      table[slot + 1] = old[from + 1] as number;
    }
  }
}

function hashKey({ bytes, keyAt, keyEnd }: RawEntry): number {
  return hashBytes(bytes, keyAt, keyEnd, 0);
}
