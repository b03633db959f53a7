import type { Entry, Key, ReadStateStore } from '../contract';
import type { Bytes } from '../encoding/bytes';
import { decodeKey } from '../encoding/keys';
import { show, StateStoreError } from '../errors';
import { toMillis } from '../expiry/policy';
import { ENTRY, itemsPerPage, STRUCTURE, type Header } from './items';
import type { ListHeader } from './stored-list';
import { lastDeadline, TreeNode, type Expiry, type StoredNode } from './tree-node';

// The entries of a store as the parts of lists, maps and other trees, for tools that meet them in a scan.

/** A node may hold a large value, so few are read at a time. */
const NODES_PER_READ = 8;

export interface CollectionPart {
  /** The first elements of its key, which name the collection. */
  readonly name: readonly Key[];
  /** A numbered part is an item in a list, and a node in any other collection. */
  readonly role: 'header' | 'numbered' | 'entry';
  /** Its number, or its key in the map. */
  readonly at: Key;
}

/** The header of any collection but a list. */
export interface RootedHeader extends Header {
  readonly size: number;
  readonly nextId: number;
  readonly root: StoredNode;
}

export interface TreeSlot {
  readonly id: Bytes;
  readonly value: unknown;
  readonly deadline: number;
}

/** What a key would be in a collection whose name has `nameLength` elements. */
export function partOf(key: unknown, nameLength: number): CollectionPart | undefined {
  if (!Array.isArray(key)) return undefined;
  const [name, [mark, at = null, ...more]] = [key.slice(0, nameLength) as Key[], key.slice(nameLength) as Key[]];
  if (key.length === nameLength + 1) return mark === STRUCTURE ? { name, role: 'header', at } : undefined;
  if (more.length > 0) return undefined;
  if (mark === ENTRY) return { name, role: 'entry', at };
  return mark === STRUCTURE && typeof at === 'number' ? { name, role: 'numbered', at } : undefined;
}

export function headerKeyOf(name: readonly Key[]): Key {
  return [...name, STRUCTURE];
}

export function isHeader(value: unknown): value is Header {
  const { kind, runs, root } = Object(value) as Partial<ListHeader & RootedHeader>;
  return kind === 'list' ? Array.isArray(runs) : typeof kind === 'string' && Array.isArray(root?.keys);
}

/** Where a part stands in its list or map, if it is one of the user's items. */
export function placeOf(kind: string, { role, at }: CollectionPart): { index: number } | { mapKey: Key } | undefined {
  if (role === 'entry') return { mapKey: at };
  return kind === 'list' && role === 'numbered' ? { index: at as number } : undefined;
}

/** By its own expiry, which every part of a collection has. */
export function ownDeadlineOf({ touchedAt = 0, expirySecs = -1 }: Omit<Entry<Key, unknown>, 'key' | 'value'>): number {
  return touchedAt + toMillis(expirySecs);
}

/** The node that a tree's header or numbered part holds. */
export function nodeIn(value: unknown): TreeNode {
  return TreeNode.from(isHeader(value) ? (value as RootedHeader).root : (value as StoredNode));
}

/** None for a branch. Those that have expired are among them. */
export function slotsOf({ isLeaf, keys, items, expiries }: TreeNode): TreeSlot[] {
  return isLeaf ? keys.map((id, at) => ({ id, value: items[at], deadline: lastDeadline(expiries[at] as Expiry) })) : [];
}

/** A node and those below it that hold anything at `now`, parents first and in key order. */
export async function* walkTree(
  store: ReadStateStore,
  name: readonly Key[],
  node: TreeNode,
  now: number,
): AsyncGenerator<TreeNode> {
  yield node;
  const live = node.isLeaf ? [] : [...node.keys.keys()].filter((at) => lastDeadline(node.expiries[at] as Expiry) > now);
  for (let from = 0; from < live.length; from += NODES_PER_READ) {
    const slots = live.slice(from, from + NODES_PER_READ);
    const found = await store.getMany(slots.map((at) => [...name, STRUCTURE, node.items[at] as number]));
    for (const [i, stored] of found.entries()) {
      if (!Array.isArray((stored as Partial<StoredNode> | undefined)?.keys)) throw disagreement(name, 'lacks a part');
      const child = nodeIn(stored);
      if (String(child.expiry) !== String(node.expiries[slots[i] as number]))
        throw disagreement(name, 'has two accounts of when its items expire');
      yield* walkTree(store, name, child, now);
    }
  }
}

export function hasExpiringItems(header: Header): boolean {
  if (header.kind !== 'list') return nodeIn(header).expiry !== null;
  return (header as ListHeader).runs.some(({ expirySecs }) => expirySecs >= 0);
}

/** In pages and in order, the keys of the entries that hold a list's or a map's items. Some may have expired. */
export async function* itemKeysOf(
  store: ReadStateStore,
  name: readonly Key[],
  header: Header,
  now: number,
): AsyncGenerator<Key[]> {
  const size = itemsPerPage(header);
  if (header.kind === 'list') {
    for (const { first, end } of (header as ListHeader).runs) {
      for (let from = first; from < end; from += size)
        yield Array.from({ length: Math.min(size, end - from) }, (_, i) => [...name, STRUCTURE, from + i]);
    }
    return;
  }
  const keys: Key[] = [];
  for await (const node of walkTree(store, name, nodeIn(header), now)) {
    for (const { id, deadline } of slotsOf(node)) if (deadline > now) keys.push([...name, ENTRY, decodeKey(id)]);
    while (keys.length >= size) yield keys.splice(0, size);
  }
  yield keys;
}

export function disagreement(name: readonly Key[], problem: string): StateStoreError {
  return new StateStoreError('CORRUPT', `The collection of the key ${show(name.at(-1))} ${problem}.`);
}
