import type { Bytes, Key, ReadStateStore } from '@statekeep/core';
import { decodeKey, encodeKey, Items, Tree } from '@statekeep/core/for-engine';

export interface TimedEntry<V> {
  /** Its key in the tree. */
  readonly id: Bytes;
  readonly time: number;
  readonly value: V;
}

/** Values of one key in order of time: its timers, its sessions, or a side of its join. A few of them take one entry of the store. */
export class TimeIndex<V> {
  private constructor(
    private readonly tree: Tree<V>,
    private readonly deadline: number,
  ) {}

  /** @param expires Whether its values follow the store's expiry, each counted from its write. */
  static async open<V>(store: ReadStateStore, name: readonly Key[], expires = false): Promise<TimeIndex<V>> {
    const items = new Items(store, name, expires ? {} : { expirySecs: -1 });
    const now = items.now();
    const tree = await Tree.open<V>(items, 'time index', now);
    if (expires) await tree.purge(1);
    return new TimeIndex(tree, items.stamp(now).deadline);
  }

  /** Adds a value after any others that have its time. */
  add(time: number, value: V): Promise<void> {
    return this.replace(encodeKey([time, this.tree.header.nextId++]), value);
  }

  /** For an index that has one value for each time. */
  set(time: number, value: V): Promise<void> {
    return this.replace(idOf(time), value);
  }

  replace(id: Bytes, value: V): Promise<void> {
    return this.tree.set(id, value, this.deadline);
  }

  /** Takes an entry's id, or a time that was `set`. Returns whether it was there. */
  delete(entry: Bytes | number): Promise<boolean> {
    return this.tree.delete(typeof entry === 'number' ? idOf(entry) : entry);
  }

  /** Both bounds are inclusive. The values are the index's own until it is saved. */
  async between(from: number, to: number, limit = Infinity, reverse = false): Promise<TimedEntry<V>[]> {
    if (this.tree.header.size === 0) return [];
    const found = await this.tree.range({ gte: idOf(from), lt: `${idOf(to)}\xff`, reverse }, limit);
    return found.map(([id, value]) => ({ id, time: (decodeKey(id) as [number])[0], value }));
  }

  async first(from = -Infinity): Promise<TimedEntry<V> | undefined> {
    return (await this.between(from, Infinity, 1))[0];
  }

  async latest(upTo: number): Promise<TimedEntry<V> | undefined> {
    return (await this.between(-Infinity, upTo, 1, true))[0];
  }

  save(): Promise<void> {
    return this.tree.save();
  }
}

function idOf(time: number): Bytes {
  return encodeKey([time]);
}
