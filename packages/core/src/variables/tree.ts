import { lowerBound, successor, type Bytes } from '../encoding/bytes';
import { ALL_KEYS, type KeyRange } from '../encoding/key-range';
import { show, StateStoreError } from '../errors';
import { STRUCTURE, type Header, type Items, type RowChange } from './items';
import { countOf, firstDeadline, lastDeadline, TreeNode, type Expiry, type StoredNode } from './tree-node';

interface TreeHeader extends Header {
  /** It counts entries that have expired, until they are purged. */
  size: number;
  nextId: number;
}

/** A node on the way down, and the slot that was taken in it. */
interface Step {
  readonly node: TreeNode;
  readonly id: number;
  at: number;
}

const ROOT = 0;
/** A page of this many entries is expected to take one leaf. */
const ENTRIES_PER_LEAF = 16;

/**
 * A B+ tree whose nodes are entries of a store, which gives order on a backend that has none. The root is in the header, so
 * a small tree is one entry. Nodes are read when they are needed, changed in memory, and written by `save`. Calls must not overlap.
 *
 * A node lasts as long as the last entry below it, so the store's own sweep clears a tree that is left alone. Its parent
 * knows how many entries went with it.
 */
export class Tree<V = unknown> {
  private readonly nodes = new Map<number, TreeNode | undefined>();
  private readonly changed = new Set<number>();

  private constructor(
    private readonly items: Items,
    readonly header: TreeHeader,
    root: TreeNode,
    private readonly now: number,
  ) {
    this.nodes.set(ROOT, root);
  }

  static async open<V>(items: Items, kind: string, now = items.now()): Promise<Tree<V>> {
    const found = await items.header<TreeHeader & { root: StoredNode }>(kind);
    const { root, ...header } = found ?? { ...items.newHeader(kind), size: 0, nextId: 1, root: { keys: [] } };
    return new Tree(items, header, TreeNode.from(root), now);
  }

  /** Adds or replaces an entry. Its value is captured by `save`. */
  async set(key: Bytes, value: V, deadline = Infinity): Promise<void> {
    const path = await this.pathTo(key);
    const { node, at } = path.at(-1) as Step;
    if (node.keys[at] === key) node.remove(at);
    else this.resize(1);
    node.insert(at, key, value, deadline === Infinity ? null : deadline);
    this.mend(path);
  }

  /** Returns whether the key was there. */
  async delete(key: Bytes): Promise<boolean> {
    const path = await this.pathTo(key);
    const { node, at } = path.at(-1) as Step;
    if (node.keys[at] !== key) return false;
    node.remove(at);
    this.resize(-1);
    this.mend(path);
    return true;
  }

  /** The first entries of a range that have not expired. Fewer than `limit` means that there are no more. */
  async range(range: Partial<KeyRange> = {}, limit = Infinity): Promise<[Bytes, V][]> {
    const found: [Bytes, V][] = [];
    await this.collect(this.root, { ...ALL_KEYS, ...range }, limit, found);
    return found;
  }

  /** Forgets expired entries, up to `limit` leaves or whole subtrees of them. The store sweeps their rows by itself. */
  async purge(limit = Infinity): Promise<void> {
    const isDue = (expiry: Expiry) => firstDeadline(expiry) <= this.now;
    const isGone = (expiry: Expiry) => lastDeadline(expiry) <= this.now;
    for (let left = limit; left > 0 && this.root.expiries.some(isDue); left--) {
      const path = await this.descend(
        (node) => {
          const at = node.expiries.findIndex(isDue);
          return node.isLeaf || node.expiries.some(isGone) ? undefined : at;
        },
        limit === Infinity ? isDue : undefined,
      );
      const { node } = path.at(-1) as Step;
      for (let at = node.keys.length - 1; at >= 0; at--) if (isGone(node.expiries[at] as Expiry)) this.forget(node, at);
      this.mend(path);
    }
  }

  /** Removes every node that has been read. After a `range` of all keys, that is all but those that have expired. */
  clear(): void {
    for (const id of this.nodes.keys()) {
      this.nodes.set(id, id === ROOT ? new TreeNode(true) : undefined);
      this.changed.add(id);
    }
    this.header.size = 0;
  }

  /** Has `save` write the header, which the caller has changed. */
  touch(): void {
    this.changed.add(ROOT);
  }

  /** The rows that have changed since the last call. */
  takeChanges(): RowChange[] {
    const changes = [...this.changed].map((id): RowChange => {
      const node = this.nodes.get(id);
      const key = id === ROOT ? this.items.keyOf(STRUCTURE) : this.items.keyOf(STRUCTURE, id);
      if (node === undefined || node.keys.length === 0) return [key, undefined, 0];
      return [key, id === ROOT ? { ...this.header, root: node.stored } : node.stored, lastDeadline(node.expiry)];
    });
    this.changed.clear();
    return changes;
  }

  async save(): Promise<void> {
    if (this.changed.size > 0) await this.items.write(this.takeChanges(), this.items.stamp(this.now));
  }

  private get root(): TreeNode {
    return this.nodes.get(ROOT) as TreeNode;
  }

  private resize(by: number): void {
    this.header.size += by;
    this.changed.add(ROOT);
  }

  private forget(node: TreeNode, at: number): void {
    this.resize(-countOf(node.expiries[at] as Expiry));
    node.remove(at);
  }

  private async pathTo(key: Bytes): Promise<Step[]> {
    const path = await this.descend((node) => (node.isLeaf ? undefined : childFor(node, key)));
    const leaf = path.at(-1) as Step;
    leaf.at = lowerBound(leaf.node.keys, key);
    return path;
  }

  /** Goes down by the slots that `choose` picks. Along with a child it reads the siblings that are `alsoWanted`. */
  private async descend(
    choose: (node: TreeNode) => number | undefined,
    alsoWanted?: (expiry: Expiry) => boolean,
  ): Promise<Step[]> {
    const path: Step[] = [{ node: this.root, id: ROOT, at: 0 }];
    for (let step = path[0] as Step, at = choose(step.node); at !== undefined; at = choose(step.node)) {
      const { node } = step;
      const id = node.items[(step.at = at)] as number;
      if (!this.nodes.has(id))
        await this.load(node, alsoWanted ? node.expiries.flatMap((expiry, i) => (alsoWanted(expiry) ? i : [])) : [at]);
      const child = this.nodes.get(id);
      if (child === undefined) {
        this.forget(node, at);
        this.mend(path);
        return this.descend(choose, alsoWanted);
      }
      path.push((step = { node: child, id, at: 0 }));
    }
    return path;
  }

  /** Reads some of a branch's children. One that has expired is remembered as `undefined`. */
  private async load(branch: TreeNode, slots: readonly number[]): Promise<void> {
    const wanted = slots.filter((at) => !this.nodes.has(branch.items[at] as number));
    const found = await this.items.peek(wanted.map((at) => this.items.keyOf(STRUCTURE, branch.items[at] as number)));
    wanted.forEach((at, i) => {
      const stored = found[i]?.value as StoredNode | undefined;
      if (stored === undefined && lastDeadline(branch.expiries[at] as Expiry) === Infinity) {
        const message = `A part of the ${this.header.kind} of the key ${show(this.items.name.at(-1))} is missing, so its entries were changed by other means than its variable. Restore the state from a savepoint.`;
        throw new StateStoreError('CORRUPT', message);
      }
      this.nodes.set(branch.items[at] as number, stored && TreeNode.from(stored));
    });
  }

  private async collect(node: TreeNode, range: KeyRange, limit: number, found: [Bytes, V][]): Promise<void> {
    const from = node.isLeaf ? lowerBound(node.keys, range.gte) : childFor(node, range.gte);
    const to = lowerBound(node.keys, range.lt);
    const slots: number[] = [];
    for (let at = from; at < to; at++) if (lastDeadline(node.expiries[at] as Expiry) > this.now) slots.push(at);
    if (range.reverse) slots.reverse();

    for (const [i, at] of slots.entries()) {
      if (found.length >= limit) return;
      if (node.isLeaf) {
        found.push([node.keys[at] as Bytes, node.items[at] as V]);
        continue;
      }
      const id = node.items[at] as number;
      if (!this.nodes.has(id))
        await this.load(node, slots.slice(i, i + Math.ceil((limit - found.length) / ENTRIES_PER_LEAF)));
      const child = this.nodes.get(id);
      if (child !== undefined) await this.collect(child, range, limit, found);
    }
  }

  /** After a change to the last node of a path, splits or drops nodes and corrects their parents, as far up as that goes. */
  private mend(path: readonly Step[]): void {
    for (let depth = path.length - 1; depth > 0; depth--) {
      const { node, id, at } = path[depth] as Step;
      const { node: parent, at: slot } = path[depth - 1] as Step;
      this.changed.add(id);
      if (node.keys.length === 0) {
        parent.remove(slot);
        this.nodes.set(id, undefined);
        continue;
      }
      const siblings = node.split(at >= node.keys.length - 2);
      const { expiry } = node;
      if (siblings.length === 0 && String(expiry) === String(parent.expiries[slot])) return;
      parent.expiries[slot] = expiry;
      this.adopt(parent, slot + 1, siblings);
    }
    this.mendRoot((path[0] as Step).at);
  }

  private mendRoot(at: number): void {
    const { root } = this;
    this.changed.add(ROOT);
    if (root.keys.length === 0) this.nodes.set(ROOT, new TreeNode(true));
    const siblings = root.split(at >= root.keys.length - 2);
    if (siblings.length > 0) {
      this.nodes.set(ROOT, new TreeNode(false));
      this.adopt(this.root, 0, [root, ...siblings]);
    } else if (!root.isLeaf && root.keys.length === 1) {
      const id = root.items[0] as number;
      const only = this.nodes.get(id);
      if (only === undefined) return;
      this.nodes.set(ROOT, only).set(id, undefined);
      this.changed.add(id);
    }
  }

  private adopt(parent: TreeNode, from: number, children: readonly TreeNode[]): void {
    children.forEach((child, i) => {
      const id = this.header.nextId++;
      this.nodes.set(id, child);
      this.changed.add(id).add(ROOT);
      parent.insert(from + i, from + i === 0 ? '' : (child.keys[0] as Bytes), id, child.expiry);
      if (!child.isLeaf) child.keys[0] = '';
    });
  }
}

/** The slot of a branch that a key is under. */
function childFor(branch: TreeNode, key: Bytes): number {
  return lowerBound(branch.keys, successor(key)) - 1;
}
