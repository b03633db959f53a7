import { types } from 'node:util';
import { PAGE_BYTES } from '../backend/paging';
import type { Key, PutOptions, ReadStateStore, StateStore } from '../contract';
import { toBytes, toUint8Array, type Bytes } from '../encoding/bytes';
import { copyValue, sizeOfValue } from '../encoding/copies';
import { encodeKey } from '../encoding/keys';
import { MAX_ENCODED_BYTES } from '../encoding/too-large';
import { invalidArgument, show } from '../errors';
import { toMillis } from '../expiry/policy';
import { ignore } from '../mutex';
import { ownPeekerOf, type Peeked, type Peeker } from '../store/peek';
import { decodeWith, encodeWith } from '../store/store-encoding';
import type { VariableOptions } from './variable';

/** After a collection's name in a key: its header, and with a number after that a list's item or a tree's node. */
export const STRUCTURE = '\x01';
/** After a map's name in a key: an entry, whose own key follows. */
export const ENTRY = '\x02';

const MAX_PAGE_ITEMS = 1024;

/** The row that a list or a map is found by. */
export interface Header {
  readonly kind: string;
  readonly codec?: string;
  /** No item has been larger than this, which is a power of two. Pages are sized by it. */
  largest?: number;
}

/** When items are written, and when they expire. */
export interface WriteTime {
  readonly touchedAt: number;
  readonly expirySecs: number;
  readonly deadline: number;
}

/** A row that has to last until `deadline`, or one to be removed if it has no value. */
export type RowChange = readonly [key: Key, value: unknown, deadline: number];

/** For each store, the end of the last operation that is under way on each collection. */
const turns = new WeakMap<ReadStateStore, Map<Bytes, Promise<void>>>();

/** The entries of a store that make up one variable of one key. They are only ever read by key, so no backend needs an order. */
export class Items {
  private readonly peeker: Peeker;
  readonly headerKey: Key;
  private encodedName: Bytes | undefined;

  constructor(
    readonly store: ReadStateStore,
    /** The first elements of the entries' keys. */
    readonly name: readonly Key[],
    readonly options: VariableOptions<unknown>,
  ) {
    this.headerKey = [...name, STRUCTURE];
    this.peeker = peekerOf(store, options);
    if (this.peeker.hasCodecs)
      throw invalidArgument('A variable needs a store that was opened with no codec. Give the codec to the variable.');
  }

  get isWritable(): boolean {
    return 'putMany' in this.store;
  }

  get writable(): StateStore {
    if (this.isWritable) return this.store as StateStore;
    throw invalidArgument('A read store cannot be changed. Open the store with getStore or transact.');
  }

  keyOf(...parts: Key[]): Key {
    return [...this.name, ...parts];
  }

  now(): number {
    return this.peeker.now();
  }

  stamp(touchedAt: number): WriteTime {
    const { expirySecs = this.peeker.expirySecs } = this.options;
    return { touchedAt, expirySecs, deadline: touchedAt + toMillis(expirySecs) };
  }

  peek(keys: readonly Key[]): Promise<(Peeked | undefined)[]> {
    return this.peeker.peek(keys);
  }

  peekHeader(): Promise<(Peeked | undefined)[]> {
    return this.peeker.peek([this.headerKey]);
  }

  /** The header in an entry, which has to be of a collection like this one. */
  // eslint-disable-next-line @typescript-eslint/no-unnecessary-type-parameters -- `kind` decides the type
  headerIn<H extends Header>(kind: string, stored: Peeked | undefined): H | undefined {
    const header = stored?.value as H | undefined;
    const codec = this.options.codec?.name;
    if (header === undefined || (header.kind === kind && header.codec === codec)) return header;
    const subject = `The key ${show(this.name.at(-1))}`;
    if (header.kind !== kind)
      throw invalidArgument(`${subject} has a ${header.kind}, not a ${kind}. Give each variable its own key or store.`);
    const describe = (name: string | undefined) => (name === undefined ? 'no codec' : `the codec ${show(name)}`);
    throw invalidArgument(
      `${subject} has a ${kind} that was written with ${describe(header.codec)}, not ${describe(codec)}. Pass the same one.`,
    );
  }

  newHeader(kind: string): Header {
    const { codec } = this.options;
    return codec === undefined ? { kind } : { kind, codec: codec.name };
  }

  /** An item as it is to be stored. Like a put, it takes the item as it is now. */
  capture(item: unknown): unknown {
    if (item === undefined) throw invalidArgument('undefined cannot be stored. Use null.');
    const { codec } = this.options;
    return codec === undefined ? copyValue(item) : toUint8Array(encodeWith(codec, item, 'value', MAX_ENCODED_BYTES));
  }

  decode(stored: unknown): unknown {
    const { codec } = this.options;
    if (codec === undefined || stored === undefined) return stored;
    if (types.isUint8Array(stored)) return decodeWith(codec, toBytes(stored));
    throw invalidArgument(
      `The key ${show(this.name.at(-1))} has state that the codec ${show(codec.name)} did not write.`,
    );
  }

  /** Writes new items and the rows that lead to them. If an item is refused, nothing is written. */
  write(
    changes: readonly RowChange[],
    stamp: WriteTime,
    items: readonly (readonly [Key, unknown])[] = [],
  ): Promise<void> {
    const [only] = changes;
    if (only === undefined || changes.length > 1 || items.length > 0) return this.writeAll(changes, stamp, items);
    const [key, value, deadline] = only;
    return value === undefined
      ? this.writable.remove(key)
      : this.writable.put(key, value, lastingUntil(deadline, stamp.touchedAt));
  }

  private async writeAll(changes: readonly RowChange[], stamp: WriteTime, items: readonly (readonly [Key, unknown])[]) {
    const store = this.writable;
    const { touchedAt, expirySecs } = stamp;
    // A row may outlast its deadline, so those that can share the items' write do.
    const shares = ([, value, deadline]: RowChange) =>
      value !== undefined && (deadline === stamp.deadline || (deadline < stamp.deadline && expirySecs >= 0));
    const together = [...items, ...changes.filter(shares).map(([key, value]) => [key, value] as const)];
    const writes = together.length === 0 ? [] : [store.putMany(together, { touchedAt, expirySecs })];
    const others = changes.filter((change) => !shares(change));
    if (items.length > 0 && others.length > 0) await writes.pop();
    const removed: Key[] = [];
    for (const [key, value, deadline] of others) {
      if (value === undefined) removed.push(key);
      else writes.push(store.put(key, value, lastingUntil(deadline, touchedAt)));
    }
    if (removed.length > 0) writes.push(store.removeMany(removed));
    await (writes.length === 1 ? writes[0] : Promise.all(writes));
  }

  private get id(): Bytes {
    return (this.encodedName ??= encodeKey(this.name));
  }

  /** The end of the operations that are under way on the collection, if there are any. */
  get busy(): Promise<void> | undefined {
    return turns.get(this.store)?.get(this.id);
  }

  /** Runs an operation after those that were called before it, since each takes several reads and writes. */
  inTurn<T>(operation: () => Promise<T>): Promise<T> {
    let ends = turns.get(this.store);
    if (ends === undefined) turns.set(this.store, (ends = new Map<Bytes, Promise<void>>()));
    let pass = ignore;
    const [before, end] = [ends.get(this.id), new Promise<void>((resolve) => (pass = resolve))];
    ends.set(this.id, end);
    return (before === undefined ? operation() : before.then(operation)).finally(() => {
      if (ends.get(this.id) === end) ends.delete(this.id);
      pass();
    });
  }
}

/** Raises a header's `largest` to cover an item, and returns whether it had to. */
export function noteSize(header: Header, item: unknown): boolean {
  const size = sizeOfValue(item);
  if (size <= (header.largest ?? 0)) return false;
  header.largest = 2 ** Math.ceil(Math.log2(size));
  return true;
}

export function itemsPerPage({ largest = 1 }: Header): number {
  return Math.min(MAX_PAGE_ITEMS, Math.ceil(PAGE_BYTES / largest));
}

export function lastingUntil(deadline: number, touchedAt: number): PutOptions {
  return { touchedAt, expirySecs: deadline === Infinity ? -1 : Math.max(0, Math.ceil(deadline - touchedAt) / 1000) };
}

/** A provider that is not built on `BackendProvider` has only the contract, which is enough for items that never expire. */
function peekerOf(store: ReadStateStore, { expirySecs = -1 }: VariableOptions<unknown>): Peeker {
  const own = ownPeekerOf(store);
  if (own !== undefined) return own;
  if (expirySecs >= 0)
    throw invalidArgument('Items can expire only on a provider that extends BackendProvider. Leave expirySecs out.');
  return {
    expirySecs: -1,
    hasCodecs: false,
    now: () => 0,
    bytesRead: () => 0,
    peek: async (keys) =>
      (await store.getMany(keys)).map((value) => (value === undefined ? undefined : { value, neverExpires: true })),
  };
}
