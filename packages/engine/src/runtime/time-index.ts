import type { Bytes, Key, ReadStateStore } from '@statekeep/core';
import { decodeNumber, encodeKey, Items, Tree } from '@statekeep/core/for-engine';

export interface TimedEntry<V> {
  /** Its key in the tree. */
  readonly id: Bytes;
  readonly time: number;
  readonly value: V;
}

const BY_THE_STORE = {};
const NEVER = { expirySecs: -1 };
/** An id is the key `[time]` or `[time, number]`, so the time follows two tags. */
const TIME_AT = 2;

/** Values of one key in order of time: its timers, its sessions, or a side of its join. A few of them take one entry of the store. */
export class TimeIndex<V> {
  private constructor(
    private readonly tree: Tree<V>,
    private readonly deadline: number,
  ) {}

  /** @param expires Whether its values follow the store's expiry, each counted from its write. */
  static async open<V>(store: ReadStateStore, name: readonly Key[], expires = false): Promise<TimeIndex<V>> {
    const items = new Items(store, name, expires ? BY_THE_STORE : NEVER);
    const now = items.now();
    const tree = new Tree<V>(items, 'time index', (await items.peekHeader())[0], now);
    if (expires) await tree.purge(1);
    return new TimeIndex(tree, items.stamp(now).deadline);
  }

  get isEmpty(): boolean {
    return this.tree.header.size === 0;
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
    const leaf = this.tree.onlyLeaf;
    if (leaf === undefined) {
      const found = await this.tree.range({ gte: idOf(from), lt: `${idOf(to)}\xff`, reverse }, limit);
      return found.map(([id, value]) => entryOf(id, value));
    }
    const found: TimedEntry<V>[] = [];
    for (let i = 0, { length } = leaf.keys; i < length && found.length < limit; i++) {
      const at = reverse ? length - 1 - i : i;
      const entry = entryOf(leaf.keys[at] as Bytes, leaf.items[at] as V);
      if (entry.time >= from && entry.time <= to) found.push(entry);
    }
    return found;
  }

  /** It answers at once if it needs no read, which is how most keys go through a join (bench/growth/join.mjs). */
  first(): TimedEntry<V> | undefined | Promise<TimedEntry<V> | undefined> {
    const leaf = this.tree.onlyLeaf;
    if (leaf === undefined) return this.between(-Infinity, Infinity, 1).then(([first]) => first);
    return leaf.keys[0] === undefined ? undefined : entryOf(leaf.keys[0], leaf.items[0] as V);
  }

  async latest(upTo: number): Promise<TimedEntry<V> | undefined> {
    return (await this.between(-Infinity, upTo, 1, true))[0];
  }

  save(): Promise<void> | undefined {
    return this.tree.save();
  }
}

function entryOf<V>(id: Bytes, value: V): TimedEntry<V> {
  return { id, time: decodeNumber(id, TIME_AT), value };
}

function idOf(time: number): Bytes {
  return encodeKey([time]);
}
