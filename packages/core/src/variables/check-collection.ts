import type { Entry, Key, ReadStateStore } from '../contract';
import { show } from '../errors';
import { Items, type Header } from './items';
import {
  disagreement,
  itemKeysOf,
  nodeIn,
  ownDeadlineOf,
  placeOf,
  slotsOf,
  walkTree,
  type CollectionPart,
  type RootedHeader,
} from './parts';
import type { ListHeader } from './stored-list';
import { countOf, lastDeadline, type Expiry } from './tree-node';

/**
 * Follows a header to all of its parts, in a store that is open at `now`, and throws `CORRUPT` if they disagree.
 * It returns how many parts it found that `isLivePart` counts, so that a scan can tell whether there are others.
 */
export function checkCollection(store: ReadStateStore, name: readonly Key[], header: Header, now: number) {
  const items = new Items(store, name, {});
  return header.kind === 'list'
    ? checkList(items, header as ListHeader, now)
    : checkTree(items, header as RootedHeader, now);
}

/** Whether a part other than a header holds anything at `now`. A node's entry may outlast all that is in it. */
export function isLivePart(kind: string, part: CollectionPart, entry: Entry<Key, unknown>, now: number): boolean {
  if (ownDeadlineOf(entry) <= now) return false;
  const isNode = placeOf(kind, part) === undefined && Array.isArray(Reflect.get(Object(entry.value), 'keys'));
  return !isNode || lastDeadline(nodeIn(entry.value).expiry) > now;
}

async function checkList(items: Items, header: ListHeader, now: number): Promise<number> {
  const { store, name } = items;
  let live = 0;
  for (const [i, run] of header.runs.entries()) {
    if (run.first < (header.runs[i - 1]?.end ?? 0)) throw disagreement(name, `counts its item ${run.first} twice`);
    if (ownDeadlineOf(run) <= now) continue;
    // The oldest items of a run may have expired, but not its newest, nor one after an item that has not.
    let [index, mayBeGone] = [run.first, run.expirySecs >= 0];
    const onlyRun = { ...header, runs: [run] };
    for await (const keys of itemKeysOf(store, name, onlyRun, now)) {
      for (const found of await items.peek(keys)) {
        if (found !== undefined) [live, mayBeGone] = [live + 1, false];
        else if (!mayBeGone || index === run.end - 1) throw disagreement(name, `lacks its item ${index}`);
        index++;
      }
    }
  }
  return live;
}

async function checkTree(items: Items, header: RootedHeader, now: number): Promise<number> {
  const { store, name } = items;
  let [parts, size, last] = [-1, 0, ''];
  for await (const node of walkTree(store, name, nodeIn(header), now)) {
    parts++;
    const isGone = (expiry: Expiry) => !node.isLeaf && lastDeadline(expiry) <= now;
    for (const expiry of node.expiries.filter(isGone)) size += countOf(expiry);
    for (const { id } of slotsOf(node)) {
      if (id <= last) throw disagreement(name, 'is out of order');
      [size, last] = [size + 1, id];
    }
  }
  if (size !== header.size) throw disagreement(name, `has ${size} items, and records a size of ${header.size}`);
  if (header.kind !== 'map') return parts;
  for await (const keys of itemKeysOf(store, name, header, now)) {
    const lost = keys[(await items.peek(keys)).indexOf(undefined)] as Key[] | undefined;
    if (lost !== undefined) throw disagreement(name, `lacks its entry ${show(lost.at(-1))}`);
    parts += keys.length;
  }
  return parts;
}
