import type { Bytes } from '../encoding/bytes';
import { sizeOfValue } from '../encoding/copies';

/** A change rewrites a whole node, so nodes are small. */
const MAX_SLOTS = 32;
const MAX_BYTES = 8192;

/**
 * When what a slot holds expires: `null` for never, an entry's deadline, or for a child the number of entries that expire
 * with the first and the last deadline. The last is Infinity if some entry never expires.
 */
export type Expiry = null | number | readonly [count: number, first: number, last: number];

/** A node as it is stored. It is a branch if it has `children`. Values or expiries that are all `null` are left out. */
export interface StoredNode {
  readonly keys: Bytes[];
  readonly children?: number[];
  readonly values?: unknown[];
  readonly expiries?: Expiry[];
}

/** Slots in key order. A leaf's hold values. A branch's hold the ids of children, each with no key below the slot's, and its first key is empty. */
export class TreeNode {
  /** Found when it is first needed. */
  private bytes: number | undefined;

  constructor(
    readonly isLeaf: boolean,
    readonly keys: Bytes[] = [],
    readonly items: unknown[] = [],
    readonly expiries: Expiry[] = [],
  ) {}

  static from({ keys, children, values, expiries }: StoredNode): TreeNode {
    const nulls = () => keys.map(() => null);
    return new TreeNode(children === undefined, keys, children ?? values ?? nulls(), expiries ?? nulls());
  }

  get stored(): StoredNode {
    const { isLeaf, keys, items, expiries } = this;
    const stored: { -readonly [N in keyof StoredNode]: StoredNode[N] } = { keys };
    if (!isLeaf) stored.children = items as number[];
    else if (items.some(isSet)) stored.values = items;
    if (expiries.some(isSet)) stored.expiries = expiries;
    return stored;
  }

  /** What the slot above this node says of it. */
  get expiry(): Expiry {
    if (!this.expiries.some(isSet)) return null;
    let [count, first, last] = [0, Infinity, -Infinity];
    for (const expiry of this.expiries) {
      count += countOf(expiry);
      first = Math.min(first, firstDeadline(expiry));
      last = Math.max(last, lastDeadline(expiry));
    }
    return [count, first, last];
  }

  insert(at: number, key: Bytes, item: unknown, expiry: Expiry): void {
    insertAt(this.keys, at, key);
    insertAt(this.items, at, item);
    insertAt(this.expiries, at, expiry);
    if (this.bytes !== undefined) this.bytes += this.sizeAt(at);
  }

  remove(at: number): void {
    for (const column of [this.keys, this.items, this.expiries]) column.splice(at, 1);
    if (!this.isLeaf && this.keys.length > 0) this.keys[0] = '';
    this.bytes = undefined;
  }

  /** Cuts off what does not fit, and returns it as further nodes. A node that grew at its end stays full, as its keys are rising. */
  split(grewAtEnd: boolean): TreeNode[] {
    const { length } = this.keys;
    if (length < (this.isLeaf ? 2 : 4)) return [];
    this.bytes ??= this.keys.reduce((sum, _, at) => sum + this.sizeAt(at), 0);
    if (length <= MAX_SLOTS && this.bytes <= MAX_BYTES) return [];
    const at = grewAtEnd ? length - (this.isLeaf ? 1 : 2) : length >> 1;
    const rest = new TreeNode(this.isLeaf, this.keys.splice(at), this.items.splice(at), this.expiries.splice(at));
    this.bytes = undefined;
    return [...this.split(false), rest, ...rest.split(false)];
  }

  private sizeAt(at: number): number {
    return (this.keys[at] as Bytes).length + sizeOfValue(this.items[at]);
  }
}

function insertAt<T>(column: T[], at: number, item: T): void {
  if (at === column.length) column.push(item);
  else column.splice(at, 0, item);
}

function isSet(item: unknown): boolean {
  return item !== null;
}

/** How many of a slot's entries expire. */
export function countOf(expiry: Expiry): number {
  return expiry === null ? 0 : typeof expiry === 'number' ? 1 : expiry[0];
}

export function firstDeadline(expiry: Expiry): number {
  return expiry === null ? Infinity : typeof expiry === 'number' ? expiry : expiry[1];
}

export function lastDeadline(expiry: Expiry): number {
  return expiry === null ? Infinity : typeof expiry === 'number' ? expiry : expiry[2];
}
