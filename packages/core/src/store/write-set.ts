import type { Bytes } from '../encoding/bytes';
import { Cause, type Step } from '../versions/history';

/** What a transaction knows about one key. */
export interface TrackedKey {
  readonly key: Bytes;
  /** Whether the key is a tag and then the very string that the user gives. */
  readonly verbatim: boolean;
  /** The tracked key that was made after this one. */
  next: TrackedKey | undefined;
  /** Whether `before` has been read. */
  loaded: boolean;
  before: Bytes | undefined;
  after: Bytes | undefined;
  /** Absent while the key has only been read. */
  cause: Cause | undefined;
}

/** Tracked keys, each with its new record, or with none for a removal. */
export interface Writes {
  readonly trackedKeys: readonly TrackedKey[];
  readonly records: readonly (Bytes | undefined)[];
}

/** Reads are remembered, which spares the commit from reading again, up to this many bytes. */
const MAX_READ_BYTES = 64 * 1024 * 1024;
const KEY_OVERHEAD = 128;

/** A transaction's pending writes and refreshes, and the records that they replace. */
export class WriteSet {
  /** V8 lets a `Map` hold no more. */
  static readonly maxKeys: number = 2 ** 24;

  trackedKeys = new Map<Bytes, TrackedKey>();
  /** The size of the pending puts and removals. */
  writtenBytes = 0;
  /** How many puts, removals and refreshes there have been. */
  writes = 0;
  private readBytes = 0;
  private trimmedSize = 0;
  private newest: TrackedKey | undefined;
  private recalled: TrackedKey | undefined;
  /** Since `takeChanged` was last called. Absent until its first call. */
  private changed: Set<TrackedKey> | undefined;

  /** Keys are mostly written in the order in which they were read, so this often spares encoding and hashing one again. */
  recall(text: string): TrackedKey | undefined {
    const { recalled, newest } = this;
    if (spells(newest, text)) return newest;
    return spells(recalled?.next, text) ? (this.recalled = recalled?.next) : undefined;
  }

  /** Returns nothing if the key is new and the write set is full. */
  tracked(key: Bytes, verbatim: boolean): TrackedKey | undefined {
    const next = this.recalled?.next;
    const found = next?.key === key ? next : this.trackedKeys.get(key);
    if (found !== undefined) return (this.recalled = found);
    if (this.trackedKeys.size >= WriteSet.maxKeys) return undefined;
    const tracked = {
      key,
      verbatim,
      next: undefined,
      loaded: false,
      before: undefined,
      after: undefined,
      cause: undefined,
    };
    try {
      this.trackedKeys.set(key, tracked);
    } catch {
      // Deleted keys count towards a `Map`'s limit, and a copy has none.
      this.trackedKeys = new Map(this.trackedKeys).set(key, tracked);
    }
    if (this.newest !== undefined) this.newest.next = tracked;
    return (this.newest = tracked);
  }

  load(tracked: TrackedKey, before: Bytes | undefined): void {
    tracked.loaded = true;
    tracked.before = before;
    this.readBytes += KEY_OVERHEAD + (before?.length ?? 0);
  }

  loadAll(trackedKeys: readonly TrackedKey[], befores: readonly (Bytes | undefined)[]): void {
    for (let i = 0; i < trackedKeys.length; i++) this.load(trackedKeys[i] as TrackedKey, befores[i]);
  }

  /** How much `writtenBytes` would grow. */
  growth(tracked: TrackedKey, after: Bytes | undefined): number {
    return (after?.length ?? 0) + (tracked.cause === Cause.Write ? -(tracked.after?.length ?? 0) : tracked.key.length);
  }

  growthOfAll({ trackedKeys, records }: Writes): number {
    const lastWrites = new Map(trackedKeys.map((tracked, i) => [tracked, records[i]]));
    return [...lastWrites].reduce((sum, [tracked, after]) => sum + this.growth(tracked, after), 0);
  }

  writeAll({ trackedKeys, records }: Writes): void {
    for (let i = 0; i < trackedKeys.length; i++) this.write(trackedKeys[i] as TrackedKey, records[i]);
  }

  write(tracked: TrackedKey, after: Bytes | undefined): void {
    this.writtenBytes += this.growth(tracked, after);
    this.change(tracked, after, Cause.Write);
  }

  refresh(tracked: TrackedKey, after: Bytes): void {
    this.change(tracked, after, tracked.cause ?? Cause.Refresh);
  }

  /** Forgets keys that were only read, if they have grown large or fill the write set. Nobody may be holding a tracked key. */
  trim(): void {
    const { size } = this.trackedKeys;
    if (this.readBytes < MAX_READ_BYTES && (size < WriteSet.maxKeys || size === this.trimmedSize)) return;
    for (const tracked of this.trackedKeys.values()) {
      tracked.next = undefined;
      if (tracked.cause === undefined) this.trackedKeys.delete(tracked.key);
    }
    this.newest = this.recalled = undefined;
    this.readBytes = 0;
    this.trimmedSize = this.trackedKeys.size;
  }

  /** The tracked keys that have changed since the last call. The first call gives all tracked keys, changed or not. */
  takeChanged(all: boolean): Iterable<TrackedKey> {
    const trackedKeys = all || this.changed === undefined ? this.trackedKeys.values() : this.changed;
    this.changed = new Set();
    return trackedKeys;
  }

  /** The net changes of the tracked keys that are loaded. */
  steps(): Step[] {
    const steps: Step[] = [];
    for (const tracked of this.trackedKeys.values()) {
      const idle =
        tracked.cause === Cause.Write
          ? tracked.before === undefined && tracked.after === undefined
          : tracked.before === tracked.after;
      if (tracked.loaded && tracked.cause !== undefined && !idle) steps.push(tracked as Step);
    }
    return steps;
  }

  private change(tracked: TrackedKey, after: Bytes | undefined, cause: Cause): void {
    tracked.after = after;
    tracked.cause = cause;
    this.writes++;
    this.changed?.add(tracked);
  }
}

/** A write set grows by no more than this, which is quicker to find than its growth. */
export function sizeOfAll({ trackedKeys, records }: Writes): number {
  let size = 0;
  for (let i = 0; i < trackedKeys.length; i++)
    size += (trackedKeys[i] as TrackedKey).key.length + (records[i]?.length ?? 0);
  return size;
}

function spells(tracked: TrackedKey | undefined, text: string): boolean {
  if (tracked?.verbatim !== true || tracked.key.length !== text.length + 1) return false;
  // Keys mostly differ towards their end.
  for (let at = text.length; at > 0; at--) if (tracked.key.charCodeAt(at) !== text.charCodeAt(at - 1)) return false;
  return true;
}
