import { randomUUID } from 'node:crypto';
import type { Row } from '../backend/backend';
import { readReplaced, type BlindStep } from '../commit/steps';
import type { PutOptions, StateStore } from '../contract';
import type { Bytes } from '../encoding/bytes';
import type { KeyRange } from '../encoding/key-range';
import { invalidArgument, show } from '../errors';
import { ignore } from '../mutex';
import { checkOptionNames } from '../option-names';
import type { VersionRecord } from '../versions/head';
import { Cause, keyOfStep, type Step } from '../versions/history';
import { checkIterable, checkPutOptions } from './arguments';
import { Coalescer } from './coalescer';
import type { Gaps } from './gaps';
import { Overlay } from './overlay';
import type { Peeked } from './peek';
import type { PreparedCommit } from './prepared-commit';
import { ReadStore, type Opening, type ReadHost } from './read-store';
import { ABSENT, type RecordCache } from './record-cache';
import { sizeOfAll, WriteSet, type TrackedKey, type Writes } from './write-set';

/** What a writable store needs of its provider. It calls `commit` or `abandon`, once. */
export interface WriteHost extends ReadHost {
  readonly maxUncommittedBytes: number;
  readonly locks: {
    readonly onExpire: { run<T>(callback: () => Promise<T>): Promise<T> };
    afterCommit(done: Promise<unknown>): Promise<void>;
  };
  commit(prepare: () => Promise<PreparedCommit>): Promise<VersionRecord>;
  abandon(writeSet: WriteSet | undefined): void;
}

/** The tracked keys of a `getMany` that have to be read, and their places in its result. */
interface Missing {
  readonly trackedKeys: TrackedKey[];
  readonly places: number[];
}

// Work on each key is in loops, not in closures made for the call. V8 drops the optimized code of those at each full collection.
export class WriteStore<K, V> extends ReadStore<K, V> implements StateStore<K, V> {
  readonly nextCommitId = randomUUID();
  hasCommitted = false;
  private writeSet = new WriteSet();
  /** Made by the first range read. */
  private overlay: Overlay | undefined;
  private readonly loads = new Coalescer((trackedKeys: readonly TrackedKey[]) => this.load(trackedKeys));
  /** The calls that hold tracked keys, mostly reads that wait for the backend. Those may still refresh, so a commit waits for them. */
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
    const tracked = this.track(key);
    if (this.isKnown(tracked)) return this.access(tracked, now);
    this.waiting++;
    try {
      await this.loads.add(tracked).result;
      return this.accessLoaded(tracked, now);
    } finally {
      this.stopWaiting();
    }
  }

  override async getMany(keys: readonly K[]): Promise<(V | undefined)[]> {
    const now = this.beginRead();
    this.waiting++;
    try {
      const trackedKeys = this.trackAll(keys);
      const values = new Array<V | undefined>(trackedKeys.length).fill(undefined);
      const missing = this.accessKnown(trackedKeys, values, now);
      if (missing.trackedKeys.length > 0) await this.load(missing.trackedKeys);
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
    const tracked = this.track(key);
    this.checkRoom(this.writeSet.growth(tracked, record));
    this.writeSet.write(tracked, record);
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
    this.writeAll(() => ({ trackedKeys: [this.track(key)], records: [] }));
  }

  async removeMany(keys: Iterable<K>): Promise<void> {
    this.checkOpen();
    this.writeAll(() => ({ trackedKeys: this.trackAll(keys), records: [] }));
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
      this.host.abandon(this.cache && this.writeSet);
      this.forget();
    }
    if (this.ending !== undefined) await this.host.locks.afterCommit(this.ending).catch(ignore);
  }

  protected override pages(range: KeyRange, wanted: number): AsyncIterable<Iterable<Row>> {
    const { ordered } = this.host.client.backend.traits;
    this.overlay ??= new Overlay(this.view, this.writeSet, this.policy, ordered, this.gaps.clone());
    return this.overlay.pages(range, wanted, this.clock());
  }

  protected override async peek(keys: readonly K[]): Promise<(Peeked | undefined)[]> {
    const now = this.beginRead();
    this.waiting++;
    try {
      const found = new Array<Peeked | undefined>(keys.length);
      let missing: Missing | undefined;
      let loading: Promise<void> | undefined;
      for (let i = 0; i < keys.length; i++) {
        const tracked = this.track(keys[i] as K);
        if (this.isKnown(tracked))
          found[i] = this.peeked(tracked.cause === undefined ? tracked.before : tracked.after, now);
        else {
          loading = this.loads.add(tracked).result;
          (missing ??= { trackedKeys: [], places: [] }).trackedKeys.push(tracked);
          missing.places.push(i);
        }
      }
      if (missing === undefined) return found;
      await loading;
      // A write that was made meanwhile came after this read.
      const { trackedKeys, places } = missing;
      for (let i = 0; i < places.length; i++) found[places[i] as number] = this.peeked(trackedKeys[i]?.before, now);
      return found;
    } finally {
      this.stopWaiting();
    }
  }

  private forget(): void {
    this.writeSet = new WriteSet();
    this.overlay = undefined;
  }

  private async prepare(options: {
    metadata?: unknown;
    onExpire?: (key: K, value: V) => unknown;
  }): Promise<PreparedCommit> {
    const { writeSet, encoding } = this;
    const now = this.clock();
    const metadata = this.checked(() => {
      checkOptionNames('commit', options, ['metadata', 'onExpire']);
      if (!['function', 'undefined'].includes(typeof options.onExpire))
        throw invalidArgument(`onExpire must be a function, not ${show(options.onExpire)}.`);
      return encoding.metadata(options.metadata);
    });
    if (this.waiting > 0) await new Promise<void>((resolve) => (this.onQuiet = resolve));

    const blind = this.blindWrites();
    const pace = this.host.client.eagerPace();
    const befores = await readReplaced(this.view, blind.map(keyOfStep), writeSet.writtenBytes, pace);
    writeSet.loadAll(blind.splice(0, befores.length), befores);

    const { onExpire } = options;
    return {
      base: this.view,
      writeSet,
      gaps: this.overlay?.gaps ?? this.gaps,
      blind: blind as BlindStep[],
      policy: this.policy,
      now,
      labels: { commitId: this.nextCommitId, ...encoding.names, ...metadata },
      onExpire: onExpire && ((swept) => this.host.locks.onExpire.run(() => this.report(swept, onExpire))),
    };
  }

  private async report(swept: readonly Step[], onExpire: (key: K, value: V) => unknown): Promise<void> {
    const { encoding } = this;
    for (const { key, before, cause } of swept)
      if (cause === Cause.Expiry) await onExpire(encoding.keyOf(key), encoding.valueIn(before as Bytes));
  }

  private track(key: K): TrackedKey {
    const recalled = typeof key === 'string' ? this.writeSet.recall(key) : undefined;
    if (recalled !== undefined) return recalled;
    const bytes = this.encoding.key(key);
    return this.writeSet.tracked(bytes, this.encoding.isVerbatim(key, bytes)) ?? this.trackAtLimit(key, bytes);
  }

  private trackAtLimit(key: K, bytes: Bytes): TrackedKey {
    if (this.waiting === 0) this.writeSet.trim();
    const tracked = this.writeSet.tracked(bytes, this.encoding.isVerbatim(key, bytes));
    if (tracked !== undefined) return tracked;
    const message = `One transaction can hold no more than ${WriteSet.maxKeys} keys. Commit more often, or load them with restore.`;
    throw this.host.client.error('LIMIT_EXCEEDED', message);
  }

  private trackAll(keys: Iterable<K>): TrackedKey[] {
    this.checkKeys(keys);
    const trackedKeys: TrackedKey[] = [];
    for (const key of keys) trackedKeys.push(this.track(key));
    return trackedKeys;
  }

  private putsOf(entries: Iterable<readonly [K, V]>, header: Bytes | undefined): Writes {
    const trackedKeys: TrackedKey[] = [];
    const records: (Bytes | undefined)[] = [];
    for (const entry of entries) {
      if (!Array.isArray(entry))
        throw this.host.client.error('INVALID_ARGUMENT', `An entry must be [key, value], not ${show(entry)}.`);
      trackedKeys.push(this.track(entry[0]));
      records.push(this.recordOf(header, entry[1]));
    }
    return { trackedKeys, records };
  }

  /** Without a header the put is a removal, but a bad value is still refused. */
  private recordOf(header: Bytes | undefined, value: V): Bytes | undefined {
    const record = this.encoding.record(header ?? '', value);
    return header === undefined ? undefined : record;
  }

  private beginRead(): number {
    const now = this.begin();
    if (this.waiting === 0) this.writeSet.trim();
    return now;
  }

  private stopWaiting(): void {
    if (--this.waiting === 0) this.onQuiet?.();
  }

  private isKnown(tracked: TrackedKey): boolean {
    return tracked.cause !== undefined || this.isLoaded(tracked);
  }

  private isLoaded(tracked: TrackedKey): boolean {
    if (tracked.loaded) return true;
    const cached = this.version === 0 ? ABSENT : this.cache?.get(tracked.key);
    if (cached !== undefined) this.writeSet.load(tracked, cached === ABSENT ? undefined : cached);
    return cached !== undefined;
  }

  /** The keys that were written without being read. */
  private blindWrites(): TrackedKey[] {
    const blind: TrackedKey[] = [];
    for (const tracked of this.writeSet.trackedKeys.values())
      if (tracked.cause !== undefined && !this.isLoaded(tracked)) blind.push(tracked);
    return blind;
  }

  private async load(trackedKeys: readonly TrackedKey[]): Promise<void> {
    const { writeSet } = this;
    writeSet.loadAll(trackedKeys, await this.view.get(trackedKeys.map(keyOfStep)));
  }

  /** Fills in the values that need no read, and returns the other tracked keys. */
  private accessKnown(trackedKeys: readonly TrackedKey[], values: (V | undefined)[], now: number): Missing {
    const missing: Missing = { trackedKeys: [], places: [] };
    for (let i = 0; i < trackedKeys.length; i++) {
      this.cache?.prefetch(trackedKeys, i);
      const tracked = trackedKeys[i] as TrackedKey;
      if (this.isKnown(tracked)) values[i] = this.access(tracked, now);
      else {
        missing.trackedKeys.push(tracked);
        missing.places.push(i);
      }
    }
    return missing;
  }

  private accessMissing({ trackedKeys, places }: Missing, values: (V | undefined)[], now: number): void {
    for (let i = 0; i < trackedKeys.length; i++)
      values[places[i] as number] = this.accessLoaded(trackedKeys[i] as TrackedKey, now);
  }

  private access(tracked: TrackedKey, now: number): V | undefined {
    const record = tracked.cause === undefined ? tracked.before : tracked.after;
    if (record === undefined || this.policy.hides(record, now)) return undefined;
    const value = this.encoding.valueIn(record);
    if (this.policy.refreshes(record)) this.writeSet.refresh(tracked, this.policy.touch(record, now));
    return value;
  }

  /** A write made while the read was waiting came after it, so the read neither sees nor overwrites it. */
  private accessLoaded(tracked: TrackedKey, now: number): V | undefined {
    if (tracked.cause !== Cause.Write) return this.access(tracked, now);
    return tracked.before === undefined || this.policy.hides(tracked.before, now)
      ? undefined
      : this.encoding.valueIn(tracked.before);
  }

  /** Writes all or nothing. `collect` goes through the user's iterable, which may itself use the store. */
  private writeAll(collect: () => Writes): void {
    let writes: Writes;
    if (this.waiting === 0) this.writeSet.trim();
    this.waiting++;
    try {
      writes = collect();
    } finally {
      this.stopWaiting();
    }
    this.checkOpen();
    if (!this.hasRoom(sizeOfAll(writes))) this.checkRoom(this.writeSet.growthOfAll(writes));
    this.writeSet.writeAll(writes);
  }

  private hasRoom(growth: number): boolean {
    return this.writeSet.writtenBytes + growth <= this.host.maxUncommittedBytes;
  }

  private checkRoom(growth: number): void {
    if (this.hasRoom(growth)) return;
    const message = `This write would take its uncommitted writes past ${this.host.maxUncommittedBytes} bytes. Commit more often, or raise maxUncommittedBytes.`;
    throw this.host.client.error('LIMIT_EXCEEDED', message);
  }
}
