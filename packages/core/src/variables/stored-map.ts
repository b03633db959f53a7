import type { Key, Range } from '../contract';
import { successor, type Bytes } from '../encoding/bytes';
import { copyKey } from '../encoding/copies';
import { keyRangeOf } from '../encoding/key-range';
import { decodeKey, encodeKey } from '../encoding/keys';
import { ignore } from '../mutex';
import { ENTRY, itemsPerPage, noteSize, type Items, type RowChange } from './items';
import { Tree } from './tree';
import type { KeyedMapState } from './variable';

const FIRST_PAGE_ENTRIES = 32;

/** An entry of the store for each entry of the map, so that a look-up is one read, and a tree of their keys for order and size. */
export class StoredMap implements KeyedMapState<Key, unknown> {
  constructor(private readonly items: Items) {}

  async get(key: Key): Promise<unknown> {
    const { items } = this;
    const rowKey = this.rowKey(key);
    // Look-ups take no turn, so that they can share a request.
    const { busy } = items;
    const [found] = await (busy === undefined ? items.peek([rowKey]) : busy.then(() => items.peek([rowKey])));
    return items.decode(found?.value);
  }

  async put(key: Key, given: unknown): Promise<void> {
    const { items } = this;
    const [bytes, rowKey, value] = [encodeKey(key), this.rowKey(key), items.capture(given)];
    // Puts that wait for their turn still share one read.
    if (items.busy !== undefined) items.peek([rowKey]).catch(ignore);
    await items.inTurn(async () => {
      const stamp = items.stamp(items.now());
      const [tree, [old]] = await Promise.all([this.open(stamp.touchedAt), items.peek([rowKey])]);
      await tree.purge(1);
      if (stamp.expirySecs === 0) await tree.delete(bytes);
      else if (old?.neverExpires !== true || stamp.expirySecs >= 0) await tree.set(bytes, null, stamp.deadline);
      if (noteSize(tree.header, value)) tree.touch();
      const changes = tree.takeChanges();
      if (stamp.expirySecs === 0) await items.write([...changes, removalOf(rowKey)], stamp);
      else await items.write(changes, stamp, [[rowKey, value]]);
    });
  }

  async remove(key: Key): Promise<void> {
    const [bytes, rowKey] = [encodeKey(key), this.rowKey(key)];
    await this.items.inTurn(async () => {
      const tree = await this.open();
      await tree.delete(bytes);
      await this.save(tree, [rowKey]);
    });
  }

  async *entries(range: Range = {}): AsyncGenerator<[Key, unknown]> {
    const { items } = this;
    const { limit, ...bounds } = keyRangeOf(range, encodeKey);
    for (let [left, wanted] = [limit, FIRST_PAGE_ENTRIES]; left > 0; wanted *= 8) {
      const { keys, found, isLast } = await items.inTurn(async () => {
        const tree = await this.open();
        const length = Math.min(left, wanted, itemsPerPage(tree.header));
        const page = (await tree.range(bounds, length)).map(([key]) => key);
        return {
          keys: page,
          found: await items.peek(page.map((key) => this.rowKeyOf(key))),
          isLast: page.length < length,
        };
      });
      for (const [i, entry] of found.entries()) {
        if (entry === undefined) continue;
        left--;
        yield [decodeKey(keys[i] as Bytes), items.decode(entry.value)];
      }
      if (isLast) return;
      if (bounds.reverse) bounds.lt = keys.at(-1) as Bytes;
      else bounds.gte = successor(keys.at(-1) as Bytes);
    }
  }

  size(): Promise<number> {
    return this.items.inTurn(async () => {
      const tree = await this.open();
      await tree.purge();
      if (this.items.isWritable) await tree.save();
      return tree.header.size;
    });
  }

  clear(): Promise<void> {
    return this.items.inTurn(async () => {
      const tree = await this.open();
      const keys = (await tree.range()).map(([key]) => this.rowKeyOf(key));
      tree.clear();
      await this.save(tree, keys);
    });
  }

  private open(now?: number): Promise<Tree<null>> {
    return Tree.open(this.items, 'map', now);
  }

  private save(tree: Tree<null>, removed: readonly Key[]): Promise<void> {
    return this.items.write([...tree.takeChanges(), ...removed.map(removalOf)], this.items.stamp(this.items.now()));
  }

  private rowKey(key: Key): Key {
    return this.items.keyOf(ENTRY, copyKey(key));
  }

  private rowKeyOf(bytes: Bytes): Key {
    return this.items.keyOf(ENTRY, decodeKey(bytes));
  }
}

function removalOf(key: Key): RowChange {
  return [key, undefined, 0];
}
