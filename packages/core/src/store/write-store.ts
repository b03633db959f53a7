import { randomUUID } from 'node:crypto';
import type { Row } from '../backend/backend';
import { readReplaced, type BlindStep } from '../commit/steps';
import type { PutOptions, StateStore } from '../contract';
import type { Bytes } from '../encoding/bytes';
import { invalidArgument, show } from '../errors';
import { ignore } from '../mutex';
import { checkOptionNames } from '../option-names';
import type { Lane } from '../provider/lane';
import type { VersionRecord } from '../versions/head';
import { Cause, keyOfStep, type Step } from '../versions/history';
import type { KeyRange } from '../versions/view';
import { checkIterable, checkPutOptions } from './arguments';
import { Coalescer } from './coalescer';
import { Draft, sizeOfAll, type Slot, type Writes } from './draft';
import type { Gaps } from './gaps';
import { Overlay } from './overlay';
import { ReadStore, type Host, type Opening } from './read-store';
import { ABSENT, type RecordCache } from './record-cache';
import type { Transaction } from './transaction';

/** What a writable store needs of its provider. It calls `commit` or `abandon`, once. */
export interface WriteHost extends Host {
  readonly maxUncommittedBytes: number;
  readonly lane: Pick<Lane, 'onExpire' | 'afterCommit'>;
  commit(prepare: () => Promise<Transaction>): Promise<VersionRecord>;
  abandon(draft: Draft | undefined): void;
}

/** The slots of a `getMany` that have to be read, and their places in its result. */
interface Missing {
  readonly slots: Slot[];
  readonly places: number[];
}

// Work on each key is in loops, not in closures made for the call. V8 drops the optimized code of those at each full collection.
export class WriteStore<K, V> extends ReadStore<K, V> implements StateStore<K, V> {
  readonly nextCommitId = randomUUID();
  hasCommitted = false;
  private draft = new Draft();
  /** Made by the first range read. */
  private overlay: Overlay | undefined;
  private readonly loads = new Coalescer((slots: readonly Slot[]) => this.load(slots));
  /** The calls that hold slots, mostly reads that wait for the backend. Those may still refresh, so a commit waits for them. */
  private waiting = 0;
  private onQuiet: (() => void) | undefined;
  /** Set while a commit is in flight. */
  private ending: Promise<void> | undefined;

  constructor(
    protected override readonly host: WriteHost,
    opening: Opening<K, V>,
    /** Absent unless the store is at the latest version. */
    private readonly cache: RecordCache | undefined,
    private readonly gaps: Gaps,
  ) {
    super(host, opening);
  }

  get isOpen(): boolean {
    return !this.closed;
  }

  override async get(key: K): Promise<V | undefined> {
    const now = this.beginRead();
    const slot = this.slotOf(key);
    if (this.isKnown(slot)) return this.access(slot, now);
    this.waiting++;
    try {
      await this.loads.add(slot).result;
      return this.accessLoaded(slot, now);
    } finally {
      this.stopWaiting();
    }
  }

  override async getMany(keys: readonly K[]): Promise<(V | undefined)[]> {
    const now = this.beginRead();
    this.waiting++;
    try {
      const slots = this.slotsOf(keys);
      const values = new Array<V | undefined>(slots.length).fill(undefined);
      const missing = this.accessKnown(slots, values, now);
      if (missing.slots.length > 0) await this.load(missing.slots);
      this.accessMissing(missing, values, now);
      return values;
    } finally {
      this.stopWaiting();
    }
  }

  // The writes are async only so that a refusal is a rejection, like every other failure.
  /* eslint-disable @typescript-eslint/require-await */

  async put(key: K, value: V, options?: PutOptions): Promise<void> {
    const now = this.begin();
    if (options !== undefined) this.checked(() => checkPutOptions(options));
    const record = this.recordOf(this.policy.stamp(options?.touchedAt ?? now, options?.expirySecs), value);
    const slot = this.slotOf(key);
    this.checkRoom(this.draft.growth(slot, record));
    this.draft.write(slot, record);
  }

  async putMany(entries: Iterable<readonly [K, V]>, options: PutOptions = {}): Promise<void> {
    const now = this.begin();
    this.checked(() => {
      checkIterable('entries', entries);
      checkPutOptions(options);
    });
    const header = this.policy.stamp(options.touchedAt ?? now, options.expirySecs);
    this.writeAll(() => this.putsOf(entries, header));
  }

  async remove(key: K): Promise<void> {
    this.checkOpen();
    this.writeAll(() => ({ slots: [this.slotOf(key)], records: [] }));
  }

  async removeMany(keys: Iterable<K>): Promise<void> {
    this.checkOpen();
    this.writeAll(() => ({ slots: this.slotsOf(keys), records: [] }));
  }

  /* eslint-enable @typescript-eslint/require-await */

  async commit(options: { metadata?: unknown; onExpire?: (key: K, value: V) => unknown } = {}): Promise<number> {
    this.checkOpen();
    this.closed = true;
    // Started at once, so that the time and the metadata are those of the call.
    const transaction = this.prepare(options);
    transaction.catch(ignore);
    // The commit's own promise has one subscriber, so that a deadlock through it can be traced.
    let end!: () => void;
    this.ending = new Promise((resolve) => (end = resolve));
    try {
      this.measured = await this.host.commit(() => transaction);
      this.hasCommitted = true;
      return this.measured.version;
    } finally {
      this.forget();
      this.ending = undefined;
      end();
    }
  }

  override async abort(): Promise<void> {
    if (!this.closed) {
      this.closed = true;
      this.host.abandon(this.cache && this.draft);
      this.forget();
    }
    if (this.ending !== undefined) await this.host.lane.afterCommit(this.ending).catch(ignore);
  }

  protected override pages(range: KeyRange, wanted: number): AsyncIterable<Iterable<Row>> {
    const { ordered } = this.host.channel.backend.traits;
    this.overlay ??= new Overlay(this.view, this.draft, this.policy, ordered, this.gaps.clone());
    return this.overlay.pages(range, wanted, this.clock());
  }

  private forget(): void {
    this.draft = new Draft();
    this.overlay = undefined;
  }

  private async prepare(options: {
    metadata?: unknown;
    onExpire?: (key: K, value: V) => unknown;
  }): Promise<Transaction> {
    const { draft, encoding } = this;
    const now = this.clock();
    const metadata = this.checked(() => {
      checkOptionNames('commit', options, ['metadata', 'onExpire']);
      if (!['function', 'undefined'].includes(typeof options.onExpire))
        throw invalidArgument(`onExpire must be a function, not ${show(options.onExpire)}.`);
      return encoding.metadata(options.metadata);
    });
    if (this.waiting > 0) await new Promise<void>((resolve) => (this.onQuiet = resolve));

    const blind = this.blindWrites();
    const pace = this.host.channel.eagerPace();
    const befores = await readReplaced(this.view, blind.map(keyOfStep), draft.writtenBytes, pace);
    draft.loadAll(blind.splice(0, befores.length), befores);

    const { onExpire } = options;
    return {
      base: this.view,
      draft,
      gaps: this.overlay?.gaps ?? this.gaps,
      blind: blind as BlindStep[],
      policy: this.policy,
      now,
      labels: { commitId: this.nextCommitId, ...encoding.names, ...metadata },
      onExpire: onExpire && ((swept) => this.host.lane.onExpire.run(() => this.report(swept, onExpire))),
    };
  }

  private async report(swept: readonly Step[], onExpire: (key: K, value: V) => unknown): Promise<void> {
    const { encoding } = this;
    for (const { key, before, cause } of swept)
      if (cause === Cause.Expiry) await onExpire(encoding.keyOf(key), encoding.valueIn(before as Bytes));
  }

  private slotOf(key: K): Slot {
    const recalled = typeof key === 'string' ? this.draft.recall(key) : undefined;
    if (recalled !== undefined) return recalled;
    const bytes = this.encoding.key(key);
    return this.draft.slot(bytes, this.encoding.isVerbatim(key, bytes)) ?? this.slotAtLimit(key, bytes);
  }

  private slotAtLimit(key: K, bytes: Bytes): Slot {
    if (this.waiting === 0) this.draft.trim();
    const slot = this.draft.slot(bytes, this.encoding.isVerbatim(key, bytes));
    if (slot !== undefined) return slot;
    const message = `One transaction can hold no more than ${Draft.maxKeys} keys. Commit more often, or load them with restore.`;
    throw this.host.channel.error('LIMIT_EXCEEDED', message);
  }

  private slotsOf(keys: Iterable<K>): Slot[] {
    this.checkKeys(keys);
    const slots: Slot[] = [];
    for (const key of keys) slots.push(this.slotOf(key));
    return slots;
  }

  private putsOf(entries: Iterable<readonly [K, V]>, header: Bytes | undefined): Writes {
    const slots: Slot[] = [];
    const records: (Bytes | undefined)[] = [];
    for (const entry of entries) {
      if (!Array.isArray(entry))
        throw this.host.channel.error('INVALID_ARGUMENT', `An entry must be [key, value], not ${show(entry)}.`);
      slots.push(this.slotOf(entry[0]));
      records.push(this.recordOf(header, entry[1]));
    }
    return { slots, records };
  }

  /** Without a header the put is a removal, but a bad value is still refused. */
  private recordOf(header: Bytes | undefined, value: V): Bytes | undefined {
    const record = this.encoding.record(header ?? '', value);
    return header === undefined ? undefined : record;
  }

  private beginRead(): number {
    const now = this.begin();
    if (this.waiting === 0) this.draft.trim();
    return now;
  }

  private stopWaiting(): void {
    if (--this.waiting === 0) this.onQuiet?.();
  }

  private isKnown(slot: Slot): boolean {
    return slot.cause !== undefined || this.isLoaded(slot);
  }

  private isLoaded(slot: Slot): boolean {
    if (slot.loaded) return true;
    const cached = this.version === 0 ? ABSENT : this.cache?.get(slot.key);
    if (cached !== undefined) this.draft.load(slot, cached === ABSENT ? undefined : cached);
    return cached !== undefined;
  }

  /** The keys that were written without being read. */
  private blindWrites(): Slot[] {
    const blind: Slot[] = [];
    for (const slot of this.draft.slots.values())
      if (slot.cause !== undefined && !this.isLoaded(slot)) blind.push(slot);
    return blind;
  }

  private async load(slots: readonly Slot[]): Promise<void> {
    const { draft } = this;
    draft.loadAll(slots, await this.view.get(slots.map(keyOfStep)));
  }

  /** Fills in the values that need no read, and returns the other slots. */
  private accessKnown(slots: readonly Slot[], values: (V | undefined)[], now: number): Missing {
    const missing: Missing = { slots: [], places: [] };
    for (let i = 0; i < slots.length; i++) {
      this.cache?.prefetch(slots, i);
      const slot = slots[i] as Slot;
      if (this.isKnown(slot)) values[i] = this.access(slot, now);
      else {
        missing.slots.push(slot);
        missing.places.push(i);
      }
    }
    return missing;
  }

  private accessMissing({ slots, places }: Missing, values: (V | undefined)[], now: number): void {
    for (let i = 0; i < slots.length; i++) values[places[i] as number] = this.accessLoaded(slots[i] as Slot, now);
  }

  private access(slot: Slot, now: number): V | undefined {
    const record = slot.cause === undefined ? slot.before : slot.after;
    if (record === undefined || this.policy.hides(record, now)) return undefined;
    const value = this.encoding.valueIn(record);
    if (this.policy.refreshes(record)) this.draft.refresh(slot, this.policy.touch(record, now));
    return value;
  }

  /** A write made while the read was waiting came after it, so the read neither sees nor overwrites it. */
  private accessLoaded(slot: Slot, now: number): V | undefined {
    if (slot.cause !== Cause.Write) return this.access(slot, now);
    return slot.before === undefined || this.policy.hides(slot.before, now)
      ? undefined
      : this.encoding.valueIn(slot.before);
  }

  /** Writes all or nothing. `collect` goes through the user's iterable, which may itself use the store. */
  private writeAll(collect: () => Writes): void {
    let writes: Writes;
    if (this.waiting === 0) this.draft.trim();
    this.waiting++;
    try {
      writes = collect();
    } finally {
      this.stopWaiting();
    }
    this.checkOpen();
    if (!this.hasRoom(sizeOfAll(writes))) this.checkRoom(this.draft.growthOfAll(writes));
    this.draft.writeAll(writes);
  }

  private hasRoom(growth: number): boolean {
    return this.draft.writtenBytes + growth <= this.host.maxUncommittedBytes;
  }

  private checkRoom(growth: number): void {
    if (this.hasRoom(growth)) return;
    const message = `This write would take its uncommitted writes past ${this.host.maxUncommittedBytes} bytes. Commit more often, or raise maxUncommittedBytes.`;
    throw this.host.channel.error('LIMIT_EXCEEDED', message);
  }
}
