import { lowerBound, successor, type Bytes } from '../encoding/bytes';
import { ALL_KEYS, type KeyRange } from '../encoding/key-range';
import { show, StateStoreError } from '../errors';
import type { Peeked } from '../store/peek';
import { STRUCTURE, type Header, type Items, type RowChange } from './items';
import { countOf, firstDeadline, lastDeadline, TreeNode, type Expiry, type StoredNode } from './tree-node';

interface TreeHeader extends Header {
  /** It counts entries that have expired, until they are purged. */
  size: number;
  nextId: number;
  /** As it was read, or last saved. */
  root: StoredNode;
}

/** A node on the way down, and the slot that was taken in it. */
interface Step {
  readonly node: TreeNode;
  readonly id: number;
  at: number;
}

const ROOT = 0;
const EMPTY: StoredNode = { keys: [] };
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
  readonly header: TreeHeader;
  private root: TreeNode;
  private rootChanged = false;
  /** Made when they are first needed, since most trees are only a root (bench/growth/join.mjs). */
  private loaded: Map<number, TreeNode | undefined> | undefined;
  private changedIds: Set<number> | undefined;

  /** `stored` is the header's entry as `peek` has given it. */
  constructor(
    private readonly items: Items,
    kind: string,
    stored: Peeked | undefined,
    private readonly now: number,
  ) {
    const found = items.headerIn<TreeHeader>(kind, stored);
    this.header = found ?? Object.assign(items.newHeader(kind), { size: 0, nextId: 1, root: EMPTY });
    this.root = found === undefined ? new TreeNode(true) : TreeNode.from(found.root);
  }

  static async open<V>(items: Items, kind: string, now = items.now()): Promise<Tree<V>> {
    return new Tree(items, kind, (await items.peekHeader())[0], now);
  }

  /** The entries of a tree that is only a root and in which nothing expires. They need no read. */
  get onlyLeaf(): { readonly keys: readonly Bytes[]; readonly items: readonly V[] } | undefined {
    const { root } = this;
    return root.isLeaf && root.expiries.every((expiry) => expiry === null)
      ? (root as TreeNode & { items: V[] })
      : undefined;
  }

  /** Adds or replaces an entry. Its value is captured by `save`. */
  async set(key: Bytes, value: V, deadline = Infinity): Promise<void> {
    const path = this.pathInRoot(key) ?? (await this.pathTo(key));
    const { node, at } = path.at(-1) as Step;
    if (node.keys[at] === key) node.remove(at);
    else this.resize(1);
    node.insert(at, key, value, deadline === Infinity ? null : deadline);
    this.mend(path);
  }

  /** Returns whether the key was there. */
  async delete(key: Bytes): Promise<boolean> {
    const path = this.pathInRoot(key) ?? (await this.pathTo(key));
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
      this.nodes.set(id, undefined);
      this.changed.add(id);
    }
    this.root = new TreeNode(true);
    this.rootChanged = true;
    this.header.size = 0;
  }

  /** Has `save` write the header, which the caller has changed. */
  touch(): void {
    this.rootChanged = true;
  }

  /** The rows that have changed since the last call. */
  takeChanges(): RowChange[] {
    const changes: RowChange[] = [];
    if (this.rootChanged) {
      const { root, header } = this;
      header.root = root.stored;
      changes.push([this.items.headerKey, root.keys.length === 0 ? undefined : header, lastDeadline(root.expiry)]);
    }
    for (const id of this.changedIds ?? []) {
      const node = this.nodes.get(id);
      changes.push([this.items.keyOf(STRUCTURE, id), node?.stored, lastDeadline(node?.expiry ?? null)]);
    }
    this.rootChanged = false;
    this.changedIds = undefined;
    return changes;
  }

  /** Returns nothing if there is nothing to write. */
  save(): Promise<void> | undefined {
    const changes = this.takeChanges();
    return changes.length === 0 ? undefined : this.items.write(changes, this.items.stamp(this.now));
  }

  private get nodes(): Map<number, TreeNode | undefined> {
    return (this.loaded ??= new Map<number, TreeNode | undefined>());
  }

  private get changed(): Set<number> {
    return (this.changedIds ??= new Set<number>());
  }

  private resize(by: number): void {
    this.header.size += by;
    this.rootChanged = true;
  }

  private forget(node: TreeNode, at: number): void {
    this.resize(-countOf(node.expiries[at] as Expiry));
    node.remove(at);
  }

  private pathInRoot(key: Bytes): Step[] | undefined {
    const { root } = this;
    return root.isLeaf ? [{ node: root, id: ROOT, at: lowerBound(root.keys, key) }] : undefined;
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
    this.rootChanged = true;
    if (root.keys.length === 0 && !root.isLeaf) this.root = new TreeNode(true);
    const siblings = root.split(at >= root.keys.length - 2);
    if (siblings.length > 0) {
      this.root = new TreeNode(false);
      this.adopt(this.root, 0, [root, ...siblings]);
    } else if (!root.isLeaf && root.keys.length === 1) {
      const id = root.items[0] as number;
      const only = this.nodes.get(id);
      if (only === undefined) return;
      this.root = only;
      this.nodes.set(id, undefined);
      this.changed.add(id);
    }
  }

  private adopt(parent: TreeNode, from: number, children: readonly TreeNode[]): void {
    children.forEach((child, i) => {
      const id = this.header.nextId++;
      this.nodes.set(id, child);
      this.changed.add(id);
      this.rootChanged = true;
      parent.insert(from + i, from + i === 0 ? '' : (child.keys[0] as Bytes), id, child.expiry);
      if (!child.isLeaf) child.keys[0] = '';
    });
  }
}

/** The slot of a branch that a key is under. */
function childFor(branch: TreeNode, key: Bytes): number {
  return lowerBound(branch.keys, successor(key)) - 1;
}
