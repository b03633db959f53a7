import { isDeepStrictEqual } from 'node:util';
import type { Bytes, Change, Key } from '@statekeep/core';
import { encodeKey, nodeIn, placeOf, slotsOf, type TreeSlot } from '@statekeep/core/for-engine';
import type { ItemReader } from './item-reader';
import { itemOfSlot, type ItemForm } from './timed-items';
import { isTimeIndex, type VariableItem } from './variable-view';

/** Its value is `undefined` for a removal. */
export type ItemChange = VariableItem & { expired?: true };

/** This many keys' trees are compared side by side, so that their reads share requests. */
const TREES_AT_ONCE = 64;

interface ChangedTree {
  readonly form: ItemForm;
  readonly key: Key;
  readonly nodeKeys: Key[];
}

/**
 * The changes that made the version of `after`, as changes of items. A tree's node holds many, so it is compared with the
 * version `before`, in which nothing may be hidden as expired. With none, all that a changed node holds counts as put.
 */
export async function* itemChanges(
  changes: AsyncIterable<Change<Key, unknown>>,
  after: ItemReader,
  before: ItemReader | undefined,
): AsyncGenerator<ItemChange> {
  const { variable, now } = after.source;
  const trees = new Map<Bytes, ChangedTree>();
  for await (const { key, value, expired } of changes) {
    const part = after.partOf(key);
    const form = part && ((await after.formOf(part)) ?? (await before?.formOf(part)));
    const change = (at: Pick<VariableItem, 'key'>): ItemChange => ({
      ...at,
      value: after.decode(form ?? variable ?? {}, value),
      ...(expired && { expired }),
    });
    if (part === undefined || form === undefined) {
      if ((variable?.kind ?? 'value') === 'value') yield change({ key });
    } else if (!isTimeIndex(form)) {
      const place = placeOf(form.kind, part);
      if (place !== undefined) yield change({ key: part.name[0], ...place });
    } else if (before === undefined) {
      for (const slot of slotsIn([value]).values())
        if (slot.deadline > now) yield itemOfSlot(form, part.name.at(-1), slot);
    } else {
      const id = encodeKey(part.name);
      const tree = trees.get(id) ?? { form, key: part.name.at(-1) as Key, nodeKeys: [] };
      tree.nodeKeys.push(key);
      trees.set(id, tree);
    }
  }
  const changed = [...trees.values()];
  for (let from = 0; before !== undefined && from < changed.length; from += TREES_AT_ONCE) {
    const some = changed.slice(from, from + TREES_AT_ONCE);
    for (const found of await Promise.all(some.map((tree) => compare(tree, before, after)))) yield* found;
  }
}

async function compare({ form, key, nodeKeys }: ChangedTree, before: ItemReader, after: ItemReader) {
  const read = async ({ source }: ItemReader) =>
    slotsIn(await Promise.all(nodeKeys.map((nodeKey) => source.store.get(nodeKey))));
  const [old, present] = await Promise.all([read(before), read(after)]);
  const { now } = after.source;
  return [...new Set([...old.keys(), ...present.keys()])].sort().flatMap((id): ItemChange[] => {
    const [was, is] = [old.get(id), present.get(id)];
    if (is !== undefined) return isDeepStrictEqual(was, is) ? [] : [itemOfSlot(form, key, is)];
    const { time } = itemOfSlot(form, key, was as TreeSlot);
    const expired = (was as TreeSlot).deadline <= now;
    return [{ key, ...(time !== undefined && { time }), value: undefined, ...(expired && { expired }) }];
  });
}

function slotsIn(nodes: readonly unknown[]): Map<Bytes, TreeSlot> {
  const slots = nodes.flatMap((node) => (node === undefined ? [] : slotsOf(nodeIn(node))));
  return new Map(slots.map((slot) => [slot.id, slot]));
}
