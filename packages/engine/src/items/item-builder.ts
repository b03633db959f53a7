import type { Bytes, Entry, Key } from '@statekeep/core';
import {
  checkExpirySecs,
  checkTime,
  encodeKey,
  ListBuilder,
  MapBuilder,
  ownDeadlineOf,
  TreeBuilder,
  type BuildSite,
} from '@statekeep/core/for-engine';
import { invalidArgument, show } from '@statekeep/core/for-packages';
import { MAX_TIME, showTime } from '../time';
import { checkApart, checkSession, nextArrivalOf, withNextArrival } from './session-items';
import { sharesTimes, slotValueOf, TIME_INDEX } from './timed-items';
import { collectionNameOf, isTimeIndex, ITEM_FIELDS, type VariableItem, type VariableView } from './variable-view';

/** A derived timer for this time is due under any watermark. Its operator then looks at the key, and sets the right one. */
export const WAKE_TIME = -MAX_TIME;

/** Items that a key can have only one of. */
export class RepeatedItem extends Error {}

export interface BuildTimes {
  /** The time of the batch. */
  readonly now: number;
  /** For an item that has none of its own. */
  readonly touchedAt: number;
  readonly expirySecs: number;
}

function canExpire(variable: VariableView): boolean {
  return !isTimeIndex(variable) || variable.kind === 'table';
}

/** Throws unless the variable can hold the item. Returns its place among the items of its key, as a key that sorts. */
export function checkItem(variable: VariableView, item: VariableItem): Key {
  const { name, kind, fields } = variable;
  const { index, mapKey, time, value, touchedAt, expirySecs } = item;
  const lacks = [
    ...ITEM_FIELDS.filter((field) => !fields.includes(field)),
    ...(canExpire(variable) ? [] : (['touchedAt', 'expirySecs'] as const)),
  ];
  const stray = lacks.find((field) => item[field] !== undefined);
  if (stray !== undefined) throw invalidArgument(`a row of ${show(name)} cannot have the field ${stray}.`);
  const needed = (['mapKey', 'time'] as const).find((field) => fields.includes(field) && item[field] === undefined);
  if (needed !== undefined) throw invalidArgument(`a row of ${show(name)} needs the field ${needed}.`);
  if (touchedAt !== undefined) checkTime('touchedAt', touchedAt);
  checkExpirySecs(expirySecs);
  for (const flag of ['matched', 'removed'] as const) {
    if (typeof (item[flag] ?? false) !== 'boolean')
      throw invalidArgument(`its ${flag} must be true or false, not ${show(item[flag])}.`);
  }
  if (index !== undefined && !Number.isFinite(index))
    throw invalidArgument(`its index must be a number, not ${show(index)}.`);
  if (time !== undefined && !Number.isFinite(time))
    throw invalidArgument(`its time must be in epoch milliseconds, not ${show(time)}.`);
  if (kind === 'timers' || item.removed === true) {
    if ((value ?? null) !== null)
      throw invalidArgument(`a ${kind === 'timers' ? 'timer' : 'removal'} has no value, unlike ${show(value)}.`);
  } else if (value === undefined) throw invalidArgument('the row has no value. Give it one, or delete the row.');
  if (kind === 'sessions') checkSession(item, variable.gapMs as number);
  return kind === 'map' ? (mapKey as Key) : (index ?? time ?? Infinity);
}

/** The key whose items are coming. */
interface OpenKey {
  readonly id: Bytes;
  readonly builder: ListBuilder | TreeBuilder | undefined;
  last: VariableItem;
  nextArrival: number;
}

/** Makes a store's entries from checked items, which come key by key and in their order. */
export class ItemBuilder {
  private entries: Entry<Key, unknown>[] = [];
  private open: OpenKey | undefined;

  constructor(
    private readonly variable: VariableView,
    private readonly times: BuildTimes,
  ) {}

  /** Returns the entries that are complete. */
  add(item: VariableItem): Entry<Key, unknown>[] {
    const id = encodeKey(item.key);
    // A session is put one item late, since a key's last one holds the number of the key's next row.
    const isSession = this.variable.kind === 'sessions';
    if (this.open?.id !== id) {
      this.endKey();
      this.open = { id, builder: this.begin(item), last: item, nextArrival: 0 };
    } else if (!this.follows(this.open.last, item)) return [];
    else if (isSession) this.put(this.open.builder, this.open.last);
    this.open.last = item;
    if (isSession) this.open.nextArrival = Math.max(this.open.nextArrival, nextArrivalOf(item));
    else this.put(this.open.builder, item);
    return this.entries.splice(0);
  }

  finish(): Entry<Key, unknown>[] {
    this.endKey();
    return this.entries;
  }

  private endKey(): void {
    if (this.open === undefined) return;
    const { builder, last, nextArrival } = this.open;
    if (this.variable.kind === 'sessions') this.put(builder, withNextArrival(last, nextArrival));
    builder?.finish();
  }

  private begin({ key, index = 0, time }: VariableItem): ListBuilder | TreeBuilder | undefined {
    const { kind, codec } = this.variable;
    const { now } = this.times;
    const emit: BuildSite['emit'] = (entry) => this.entries.push(entry);
    const site = { name: collectionNameOf(this.variable, key), codec, now, emit };
    if (kind === 'value') return undefined;
    if (kind === 'list')
      return new ListBuilder(site, Number.isInteger(index) && index >= 0 && index < 2 ** 48 ? index : 0);
    if (kind === 'timers') emit({ key: [time, key] as Key, value: true, touchedAt: now, expirySecs: -1 });
    return kind === 'map' ? new MapBuilder(site) : new TreeBuilder(site, TIME_INDEX);
  }

  /** Whether an item adds to its key's last one. It throws if the two cannot both be. */
  private follows(last: VariableItem, item: VariableItem): boolean {
    const { kind, derived = false } = this.variable;
    if (kind === 'list' || sharesTimes(this.variable)) return true;
    if (kind === 'timers') return !derived && item.time !== last.time;
    const { key, mapKey, time } = item;
    if (kind === 'map') {
      if (encodeKey(mapKey) !== encodeKey(last.mapKey)) return true;
      throw new RepeatedItem(`the map key ${show(mapKey)} of the key ${show(key)}`);
    }
    if (time === undefined) throw new RepeatedItem(`the key ${show(key)}`);
    if (kind === 'sessions') checkApart(last, item);
    if (time !== last.time) return true;
    throw new RepeatedItem(`the time ${showTime(time)} of the key ${show(key)}`);
  }

  private put(builder: ListBuilder | TreeBuilder | undefined, item: VariableItem): void {
    const { variable, times } = this;
    const { key, value, time = -Infinity, touchedAt = times.touchedAt, expirySecs = times.expirySecs } = item;
    if (builder === undefined)
      this.entries.push({ key: key as Key, value, touchedAt: item.touchedAt, expirySecs: item.expirySecs });
    else if (builder instanceof ListBuilder) builder.add({ value, touchedAt, expirySecs });
    else if (builder instanceof MapBuilder) builder.put(item.mapKey as Key, { value, touchedAt, expirySecs });
    else {
      const id = encodeKey(sharesTimes(variable) ? [time, builder.takeId()] : [time]);
      const deadline = canExpire(variable) ? ownDeadlineOf({ touchedAt, expirySecs }) : Infinity;
      builder.set(id, slotValueOf(variable, item), deadline);
    }
  }
}
