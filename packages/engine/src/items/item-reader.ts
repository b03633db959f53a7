import type { Bytes, Codec, Entry, Key, Range, ReadStateStore } from '@statekeep/core';
import {
  encodeKey,
  hasExpiringItems,
  headerKeyOf,
  isHeader,
  itemKeysOf,
  Items,
  nodeIn,
  ownDeadlineOf,
  partOf,
  placeOf,
  slotsOf,
  walkTree,
  type CollectionPart,
} from '@statekeep/core/for-engine';
import { hasCode } from '@statekeep/core/for-packages';
import { itemOfSlot, TIME_INDEX, type ItemForm } from './timed-items';
import { collectionNameOf, isTimeIndex, type VariableItem, type VariableView } from './variable-view';

export interface ItemSource {
  /** It was opened with no codec. The reader closes it. */
  readonly store: ReadStateStore;
  /** Absent for a store that no log describes, where plain entries and collections of any kind may stand side by side. */
  readonly variable: VariableView | undefined;
  /** Items that have expired by this time are left out. */
  readonly now: number;
  readonly ordered: boolean;
  /** The store's `stateExpirySecs`. */
  readonly expirySecs: number;
  readonly codecOf: (name: string) => Codec<unknown>;
  /** What was written after this time counts as written then, and a processing-time timer keeps its length. */
  readonly latestTime?: number | undefined;
}

type StoredEntry = Entry<Key, unknown>;

/** Reads one store's entries as items. */
export class ItemReader implements AsyncDisposable {
  private lastHeader: { id: Bytes; form: ItemForm | undefined } | undefined;

  constructor(readonly source: ItemSource) {}

  async *all(): AsyncGenerator<VariableItem> {
    yield* this.scan({}, () => true);
  }

  async *ofKey(key: Key): AsyncGenerator<VariableItem> {
    const { store, variable, ordered, now } = this.source;
    if (variable === undefined || variable.kind === 'value') {
      const isIt = (entry: StoredEntry) => encodeKey(entry.key) === encodeKey(key);
      if ((await this.get(key)) !== undefined) yield* this.scan({ gte: key, ...(ordered && { limit: 1 }) }, isIt);
      if (variable !== undefined) return;
    }
    const name = collectionNameOf(variable ?? { kind: 'list' }, key);
    const header = await this.get(headerKeyOf(name));
    if (!isHeader(header)) return;
    const form = variable ?? formOfHeader(name, header);
    if (header.kind === TIME_INDEX) yield* this.timedItems(form, name, { key, value: header });
    // Only a scan tells when an entry was written. With no key order it reads the whole store.
    else if (ordered || hasExpiringItems(header)) yield* this.scan({ prefix: name }, (_, isPart) => isPart);
    else {
      for await (const keys of itemKeysOf(store, name, header, now)) {
        for (const [i, value] of (await store.getMany(keys)).entries()) {
          const place = placeOf(form.kind, partOf(keys[i], 1) as CollectionPart);
          if (value !== undefined) yield { key, ...place, value: this.decode(form, value), expirySecs: -1 };
        }
      }
    }
  }

  /** `matches` tells whether a key has the prefix. On a backend with no key order, items of others come too. */
  async *withPrefix(prefix: Key, matches: (key: unknown) => boolean): AsyncGenerator<VariableItem> {
    const { variable, ordered } = this.source;
    if (variable === undefined || variable.kind === 'value') yield* this.scan({ prefix }, (_, isPart) => !isPart);
    if (variable?.kind === 'value') return;
    const gte = collectionNameOf(variable ?? { kind: 'list' }, prefix);
    const isPast = ({ key }: StoredEntry) => ordered && !matches((key as Key[])[gte.length - 1]);
    yield* this.scan({ gte }, (_, isPart) => isPart, isPast);
  }

  async hasItems(key: Key): Promise<boolean> {
    const { store, variable } = this.source;
    const name = collectionNameOf(variable as VariableView, key);
    const [found] = await new Items(store, name, {}).peek([variable?.kind === 'value' ? key : headerKeyOf(name)]);
    return found !== undefined;
  }

  partOf(key: unknown): CollectionPart | undefined {
    const kind = this.source.variable?.kind;
    const isTimers = Array.isArray(key) && key[0] === null;
    if (kind === 'timers') return isTimers ? partOf(key, 2) : undefined;
    if (kind !== undefined) return kind === 'value' ? undefined : partOf(key, 1);
    return partOf(key, 1) ?? (isTimers ? partOf(key, 2) : undefined);
  }

  /** Where no log tells, the collection's header does. With none, this is no part of a collection. */
  async formOf({ name }: CollectionPart): Promise<ItemForm | undefined> {
    const { store, variable } = this.source;
    if (variable !== undefined) return variable;
    const id = encodeKey(name);
    if (this.lastHeader?.id === id) return this.lastHeader.form;
    const header = await store.get(headerKeyOf(name));
    return (this.lastHeader = { id, form: isHeader(header) ? formOfHeader(name, header) : undefined }).form;
  }

  decode({ codec }: Pick<ItemForm, 'codec'>, value: unknown): unknown {
    return codec === undefined || value === undefined ? value : this.source.codecOf(codec).decode(value as Uint8Array);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.source.store.abort();
  }

  /** A key that is too long for the store is not in it. */
  private async get(key: Key): Promise<unknown> {
    return this.source.store.get(key).catch((error: unknown) => {
      if (!hasCode(error, 'LIMIT_EXCEEDED')) throw error;
    });
  }

  private async *scan(
    range: Range,
    wants: (entry: StoredEntry, isPart: boolean) => boolean,
    isPast?: (entry: StoredEntry) => boolean,
  ): AsyncGenerator<VariableItem> {
    const { store, variable, now } = this.source;
    for await (const entry of store.entries(range)) {
      if (isPast?.(entry) === true) return;
      const part = this.partOf(entry.key);
      const form = part && (variable ?? (await this.formOf(part)));
      const isDue = ownDeadlineOf(entry) <= now;
      if (!wants(entry, form !== undefined)) continue;
      if (part === undefined || form === undefined) {
        // A plain entry shows until it is swept. An expired part may outlast its header.
        const isPlain = variable === undefined && part === undefined;
        if (isPlain || (!isDue && (variable?.kind ?? 'value') === 'value')) yield this.item(variable ?? {}, entry);
      } else if (isTimeIndex(form)) {
        if (part.role === 'header') yield* this.timedItems(form, part.name, entry);
      } else {
        const place = placeOf(form.kind, part);
        if (place !== undefined && !isDue) yield this.item(form, { ...entry, key: part.name[0] as Key }, place);
      }
    }
  }

  private item(form: Pick<ItemForm, 'codec'>, entry: StoredEntry, place?: object): VariableItem {
    const { key, value, touchedAt, expirySecs } = entry;
    const item: VariableItem = { key, ...place, value: this.decode(form, value) };
    if (touchedAt !== undefined && (place === undefined || expirySecs !== -1)) item.touchedAt = this.capped(touchedAt);
    if (expirySecs !== undefined) item.expirySecs = expirySecs;
    return item;
  }

  private async *timedItems(form: ItemForm, name: readonly Key[], header: StoredEntry): AsyncGenerator<VariableItem> {
    const { store, variable, now } = this.source;
    // A timer does not record when it was set. Its key's header has the last time at which any was.
    const { touchedAt = now } = header;
    const ahead = variable?.clock === 'processingTime' ? touchedAt - this.capped(touchedAt) : 0;
    for await (const node of walkTree(store, name, nodeIn(header.value), now)) {
      for (const slot of slotsOf(node)) {
        if (slot.deadline <= now) continue;
        const item = itemOfSlot(form, name.at(-1), slot);
        if (ahead > 0) item.time = (item.time as number) - ahead;
        yield form.kind === 'table' ? { ...item, ...this.expiryUntil(slot.deadline) } : item;
      }
    }
  }

  /** A table's version keeps only its deadline. */
  private expiryUntil(deadline: number): Pick<VariableItem, 'touchedAt' | 'expirySecs'> {
    if (deadline === Infinity) return { expirySecs: -1 };
    const expirySecs = Math.max(this.source.expirySecs, (deadline - this.source.now) / 1000);
    return { touchedAt: this.capped(deadline - ownDeadlineOf({ expirySecs })), expirySecs };
  }

  private capped(time: number): number {
    return Math.min(time, this.source.latestTime ?? Infinity);
  }
}

function formOfHeader(name: readonly Key[], { kind, codec }: { kind: string; codec?: string }): ItemForm {
  if (kind === 'list' || kind === 'map') return { kind, codec, fields: [] };
  return { kind: name.length === 2 ? 'timers' : 'events', fields: ['time'] };
}
