import { StateStoreError, type Bytes, type Entry, type Key } from '@statekeep/core';
import {
  checkCollection,
  decodeKey,
  disagreement,
  encodeKey,
  isHeader,
  isLivePart,
  nodeIn,
  ownDeadlineOf,
  slotsOf,
  walkTree,
} from '@statekeep/core/for-engine';
import { show } from '@statekeep/core/for-packages';
import { settleAll } from '../settle';
import type { ItemReader } from './item-reader';
import { TIME_INDEX } from './timed-items';
import { collectionNameOf, isTimeIndex } from './variable-view';

/** This many are checked side by side, so that their reads share requests. */
const COLLECTIONS_AT_ONCE = 32;

type StoredEntry = Entry<Key, unknown>;

/** Is shown all of a store's entries, in any order, and throws `CORRUPT` if the parts of a collection disagree. */
export class ItemCheck {
  /** The parts that were seen, less those that a header leads to. */
  private readonly strays = new Map<Bytes, number>();

  /** @param byKey Counts for each key and not for all together, which takes memory but can name one. */
  constructor(
    private readonly reader: ItemReader,
    private readonly byKey = false,
  ) {}

  async see(entries: readonly StoredEntry[]): Promise<void> {
    const { reader } = this;
    const { variable, now } = reader.source;
    const headers: [readonly Key[], unknown][] = [];
    for (const entry of entries) {
      const part = reader.partOf(entry.key);
      const form = part && (variable ?? (await reader.formOf(part)));
      if (part === undefined || form === undefined) this.seeOther(entry.key);
      else if (part.role !== 'header') this.count(part.name, Number(isLivePart(form.kind, part, entry, now)));
      else if (ownDeadlineOf(entry) > now) headers.push([part.name, entry.value]);
    }
    while (headers.length > 0)
      await settleAll(headers.splice(0, COLLECTIONS_AT_ONCE), ([name, header]) => this.follow(name, header));
  }

  /** `again` shows the same entries to another check, if that is needed to name the key. */
  async finish(again: (check: ItemCheck) => Promise<void>): Promise<void> {
    const [id] = this.strays.keys();
    if (id === undefined) return;
    if (this.byKey) throw disagreement(decodeKey(id) as Key[], 'has a part that its query cannot find');
    const check = new ItemCheck(this.reader, true);
    await again(check);
    await check.finish(again);
  }

  private seeOther(key: Key): void {
    const { variable } = this.reader.source;
    if (variable === undefined || variable.kind === 'value') return;
    if (variable.kind === 'timers' && Array.isArray(key) && key.length === 2)
      this.count(collectionNameOf(variable, key[1]), 1);
    else throw new StateStoreError('CORRUPT', `The entry ${show(key)} is no part of a collection.`);
  }

  private async follow(name: readonly Key[], header: unknown): Promise<void> {
    const { store, variable, now } = this.reader.source;
    const kind = variable && (isTimeIndex(variable) ? TIME_INDEX : variable.kind);
    if (!isHeader(header) || (variable && (header.kind !== kind || header.codec !== variable.codec)))
      throw disagreement(name, 'is not of the kind and codec of its variable');
    this.count(name, -(await checkCollection(store, name, header, now)));
    if (variable?.kind !== 'timers') return;
    for await (const node of walkTree(store, name, nodeIn(header), now)) {
      const [first] = slotsOf(node);
      if (first === undefined) continue;
      if ((await store.get([(decodeKey(first.id) as [number])[0], name[1] as Key])) === undefined)
        throw disagreement(name, 'has a timer that is not scheduled, and would never fire');
      this.count(name, -1);
      return;
    }
  }

  private count(name: readonly Key[], parts: number): void {
    const id = this.byKey ? encodeKey(name) : '';
    const count = (this.strays.get(id) ?? 0) + parts;
    if (count === 0) this.strays.delete(id);
    else this.strays.set(id, count);
  }
}
