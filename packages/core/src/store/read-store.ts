import type { Row } from '../backend/backend';
import type { Entry, Range, ReadStateStore, StoreMetrics } from '../contract';
import type { Bytes } from '../encoding/bytes';
import type { KeyRange } from '../encoding/key-range';
import type { ExpiryPolicy } from '../expiry/policy';
import { ownExpiryOf, Timing, timingOf } from '../expiry/record';
import { nextSweepAt } from '../expiry/sweep';
import { showOnly } from '../show-only';
import type { BackendClient } from '../versions/backend-client';
import type { VersionRecord } from '../versions/head';
import type { VersionView } from '../versions/view';
import { checkIterable } from './arguments';
import { Coalescer } from './coalescer';
import { PEEKER, type Peeked, type Peeker } from './peek';
import { metadataOf, type StoreEncoding } from './store-encoding';

/** What an open store needs of its provider. */
export interface ReadHost {
  readonly client: BackendClient;
  /** The provider has released the store, or was closed. */
  readonly ended: boolean;
  memoryUsedBytes(): number;
}

export interface Opening<K, V> {
  readonly view: VersionView;
  readonly encoding: StoreEncoding<K, V>;
  readonly policy: ExpiryPolicy;
  readonly clock: () => number;
}

export class ReadStore<K, V> implements ReadStateStore<K, V> {
  readonly version: number;
  readonly commitId: string;
  readonly metadata: unknown;
  protected readonly view: VersionView;
  protected readonly encoding: StoreEncoding<K, V>;
  protected readonly policy: ExpiryPolicy;
  protected readonly clock: () => number;
  protected closed = false;
  /** The version that `metrics` describes. */
  protected measured: VersionRecord;
  private peeker: Peeker | undefined;
  private readonly reads = new Coalescer((keys: readonly Bytes[]) => this.view.get(keys));

  constructor(
    protected readonly host: ReadHost,
    opening: Opening<K, V>,
  ) {
    ({ view: this.view, encoding: this.encoding, policy: this.policy, clock: this.clock } = opening);
    this.measured = this.view.record;
    this.version = this.measured.version;
    this.commitId = this.measured.commitId;
    this.metadata = metadataOf(this.measured);
  }

  async get(key: K): Promise<V | undefined> {
    const now = this.begin();
    const { result, index } = this.reads.add(this.encoding.key(key));
    return this.visibleValue((await result)[index], now);
  }

  async getMany(keys: readonly K[]): Promise<(V | undefined)[]> {
    const now = this.begin();
    this.checkKeys(keys);
    const encoded: Bytes[] = [];
    for (const key of keys) encoded.push(this.encoding.key(key));
    const values: (V | undefined)[] = [];
    for (const record of await this.view.get(encoded)) values.push(this.visibleValue(record, now));
    return values;
  }

  iterator(range: Range<K> = {}): AsyncIterable<[K, V]> {
    return this.iterate(range, (key, record): [K, V] => [this.encoding.keyOf(key), this.encoding.valueIn(record)]);
  }

  entries(range: Range<K> = {}): AsyncIterable<Entry<K, V>> {
    return this.iterate(range, (key, record) => {
      const entry: Entry<K, V> = { key: this.encoding.keyOf(key), value: this.encoding.valueIn(record) };
      const [touchedAt, expirySecs] = [this.policy.countsFrom(record), ownExpiryOf(record)];
      if (touchedAt !== undefined) entry.touchedAt = touchedAt;
      if (expirySecs !== undefined) entry.expirySecs = expirySecs;
      return entry;
    });
  }

  metrics(): Promise<StoreMetrics> {
    const next = nextSweepAt(this.measured, this.policy);
    return Promise.resolve({
      numKeys: this.measured.numKeys,
      memoryUsedBytes: this.host.memoryUsedBytes(),
      ...(next !== undefined && { nextSweepAt: next }),
    });
  }

  abort(): Promise<void> {
    this.closed = true;
    return Promise.resolve();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.abort();
  }

  [PEEKER](): Peeker {
    return (this.peeker ??= {
      expirySecs: this.policy.record.secs,
      hasCodecs: Object.keys(this.encoding.names).length > 0,
      now: () => this.begin(),
      bytesRead: () => this.encoding.decodedBytes,
      peek: (keys) => this.peek(keys as readonly K[]),
    });
  }

  protected async peek(keys: readonly K[]): Promise<(Peeked | undefined)[]> {
    const now = this.begin();
    const reads = keys.map((key) => this.reads.add(this.encoding.key(key)));
    const records = await reads[0]?.result;
    return reads.map(({ index }) => this.peeked(records?.[index], now));
  }

  protected peeked(record: Bytes | undefined, now: number): Peeked | undefined {
    if (record === undefined || this.policy.isDue(record, now)) return undefined;
    return { value: this.encoding.valueIn(record), neverExpires: timingOf(record) === Timing.Never };
  }

  /** Starts a call: checks that the store is open, and reads the time. */
  protected begin(): number {
    this.checkOpen();
    return this.clock();
  }

  protected checkOpen(): void {
    if (this.closed || this.host.ended) {
      throw this.host.client.error(
        'STORE_CLOSED',
        `Version ${this.version} was closed by commit, abort, release or close. Open the store again.`,
      );
    }
  }

  protected checkKeys(keys: Iterable<K>): void {
    this.checked(() => {
      checkIterable('keys', keys);
    });
  }

  protected checked<T>(check: () => T): T {
    try {
      return check();
    } catch (error) {
      throw this.host.client.named(error);
    }
  }

  /** The rows that an iteration begun now goes through. */
  protected pages(range: KeyRange, wanted: number): AsyncIterable<Iterable<Row>> {
    return this.view.scan(range, wanted);
  }

  private visibleValue(record: Bytes | undefined, now: number): V | undefined {
    return record === undefined || this.policy.hides(record, now) ? undefined : this.encoding.valueIn(record);
  }

  /** An iteration begins at the call, but like any async generator it reports errors when it is pulled. */
  private iterate<T>(range: Range<K>, decode: (key: Bytes, record: Bytes) => T): AsyncIterable<T> {
    try {
      const now = this.begin();
      const { limit, ...bounds } = this.checked(() => this.encoding.range(range));
      return this.items(limit === 0 ? [] : this.pages(bounds, limit), now, limit, decode);
    } catch (error) {
      return { [Symbol.asyncIterator]: () => ({ next: () => Promise.reject(error as Error) }) };
    }
  }

  private async *items<T>(
    pages: AsyncIterable<Iterable<Row>> | never[],
    now: number,
    limit: number,
    decode: (key: Bytes, record: Bytes) => T,
  ): AsyncGenerator<T> {
    this.checkOpen();
    let left = limit;
    for await (const page of pages) {
      for (const [key, record] of page) {
        if (record === undefined || this.policy.hides(record, now)) continue;
        yield decode(key, record);
        if (--left === 0) return;
        this.checkOpen();
      }
    }
  }
}

showOnly(ReadStore, 'StateStore', ['version', 'commitId', 'metadata']);
