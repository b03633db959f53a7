import type { Bytes } from '../encoding/bytes';
import { Cause, type Step } from '../versions/history';

/** What a transaction knows about one key. */
export interface Slot {
  readonly key: Bytes;
  /** Whether the key is a tag and then the very string that the user gives. */
  readonly verbatim: boolean;
  /** The slot that was made after this one. */
  next: Slot | undefined;
  /** Whether `before` has been read. */
  loaded: boolean;
  before: Bytes | undefined;
  after: Bytes | undefined;
  /** Absent while the key has only been read. */
  cause: Cause | undefined;
}

/** Slots, each with its new record, or with none for a removal. */
export interface Writes {
  readonly slots: readonly Slot[];
  readonly records: readonly (Bytes | undefined)[];
}

/** Reads are remembered, which spares the commit from reading again, up to this many bytes. */
const MAX_READ_BYTES = 64 * 1024 * 1024;
const SLOT_OVERHEAD = 128;

/** A transaction's pending writes and refreshes, and the records that they replace. */
export class Draft {
  /** V8 lets a `Map` hold no more. */
  static readonly maxKeys: number = 2 ** 24;

  slots = new Map<Bytes, Slot>();
  /** The size of the pending puts and removals. */
  writtenBytes = 0;
  /** How many puts, removals and refreshes there have been. */
  writes = 0;
  private readBytes = 0;
  private trimmedSize = 0;
  private newest: Slot | undefined;
  private recalled: Slot | undefined;
  /** Since `takeChanged` was last called. Absent until its first call. */
  private changed: Set<Slot> | undefined;

  /** Keys are mostly written in the order in which they were read, so this often spares encoding and hashing one again. */
  recall(text: string): Slot | undefined {
    const { recalled, newest } = this;
    if (spells(newest, text)) return newest;
    return spells(recalled?.next, text) ? (this.recalled = recalled?.next) : undefined;
  }

  /** Returns nothing if the key is new and the draft is full. */
  slot(key: Bytes, verbatim: boolean): Slot | undefined {
    const next = this.recalled?.next;
    const found = next?.key === key ? next : this.slots.get(key);
    if (found !== undefined) return (this.recalled = found);
    if (this.slots.size >= Draft.maxKeys) return undefined;
    const slot = {
      key,
      verbatim,
      next: undefined,
      loaded: false,
      before: undefined,
      after: undefined,
      cause: undefined,
    };
    try {
      this.slots.set(key, slot);
    } catch {
      // Deleted keys count towards a `Map`'s limit, and a copy has none.
      this.slots = new Map(this.slots).set(key, slot);
    }
    if (this.newest !== undefined) this.newest.next = slot;
    return (this.newest = slot);
  }

  load(slot: Slot, before: Bytes | undefined): void {
    slot.loaded = true;
    slot.before = before;
    this.readBytes += SLOT_OVERHEAD + (before?.length ?? 0);
  }

  loadAll(slots: readonly Slot[], befores: readonly (Bytes | undefined)[]): void {
    for (let i = 0; i < slots.length; i++) this.load(slots[i] as Slot, befores[i]);
  }

  /** How much `writtenBytes` would grow. */
  growth(slot: Slot, after: Bytes | undefined): number {
    return (after?.length ?? 0) + (slot.cause === Cause.Write ? -(slot.after?.length ?? 0) : slot.key.length);
  }

  growthOfAll({ slots, records }: Writes): number {
    const lastWrites = new Map(slots.map((slot, i) => [slot, records[i]]));
    return [...lastWrites].reduce((sum, [slot, after]) => sum + this.growth(slot, after), 0);
  }

  writeAll({ slots, records }: Writes): void {
    for (let i = 0; i < slots.length; i++) this.write(slots[i] as Slot, records[i]);
  }

  write(slot: Slot, after: Bytes | undefined): void {
    this.writtenBytes += this.growth(slot, after);
    this.change(slot, after, Cause.Write);
  }

  refresh(slot: Slot, after: Bytes): void {
    this.change(slot, after, slot.cause ?? Cause.Refresh);
  }

  /** Forgets keys that were only read, if they have grown large or fill the draft. Nobody may be holding a slot. */
  trim(): void {
    const { size } = this.slots;
    if (this.readBytes < MAX_READ_BYTES && (size < Draft.maxKeys || size === this.trimmedSize)) return;
    for (const slot of this.slots.values()) {
      slot.next = undefined;
      if (slot.cause === undefined) this.slots.delete(slot.key);
    }
    this.newest = this.recalled = undefined;
    this.readBytes = 0;
    this.trimmedSize = this.slots.size;
  }

  /** The slots that have changed since the last call. The first call gives all slots, changed or not. */
  takeChanged(all: boolean): Iterable<Slot> {
    const slots = all || this.changed === undefined ? this.slots.values() : this.changed;
    this.changed = new Set();
    return slots;
  }

  /** The net changes of the slots that are loaded. */
  steps(): Step[] {
    const steps: Step[] = [];
    for (const slot of this.slots.values()) {
      const idle =
        slot.cause === Cause.Write ? slot.before === undefined && slot.after === undefined : slot.before === slot.after;
      if (slot.loaded && slot.cause !== undefined && !idle) steps.push(slot as Step);
    }
    return steps;
  }

  private change(slot: Slot, after: Bytes | undefined, cause: Cause): void {
    slot.after = after;
    slot.cause = cause;
    this.writes++;
    this.changed?.add(slot);
  }
}

/** A draft grows by no more than this, which is quicker to find than its growth. */
export function sizeOfAll({ slots, records }: Writes): number {
  let size = 0;
  for (let i = 0; i < slots.length; i++) size += (slots[i] as Slot).key.length + (records[i]?.length ?? 0);
  return size;
}

function spells(slot: Slot | undefined, text: string): boolean {
  if (slot?.verbatim !== true || slot.key.length !== text.length + 1) return false;
  // Keys mostly differ towards their end.
  for (let at = text.length; at > 0; at--) if (slot.key.charCodeAt(at) !== text.charCodeAt(at - 1)) return false;
  return true;
}
