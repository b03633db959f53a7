import {
  createProvider,
  StateStoreError,
  type Key,
  type Range,
  type ReadStateStore,
  type StateStoreProvider,
  type StoreId,
  type VersionInfo,
} from '@statekeep/core';
import { itemChanges, ItemReader, storeLabel, type VariableView } from '@statekeep/engine/for-tools';
import type { KeyFilter, Measure, StoredChange, StoredRow } from '../format';
import { inPages } from '../pages';
import { readable, type CodecChoice } from './codecs';

/** One version of one store. */
export interface Stored {
  readonly id: Required<StoreId>;
  readonly version: number;
  /** Absent where no log says which commit to expect. */
  readonly commitId?: string;
  /** What had expired by this time is hidden, as it was from the query. */
  readonly now: number;
  /** The time by which the items of lists and maps have expired, if it is not `now`. */
  readonly itemsAt?: number;
}

/** A time at which nothing has expired yet. */
export const LONG_AGO = -8.64e15;

/** A provider, as far as the tools may use a source's: only to read. */
export class StateReader implements AsyncDisposable {
  constructor(
    readonly provider: Omit<StateStoreProvider, 'getStore' | 'transact' | 'restore' | 'drop' | 'doMaintenance'>,
    private readonly cleanUp?: () => Promise<void>,
  ) {}

  static async empty(): Promise<StateReader> {
    return new StateReader(await createProvider());
  }

  async describe({ id, version, commitId }: Stored): Promise<VersionInfo> {
    const info = await this.provider.describe(id, version);
    if (commitId === undefined || info.commitId === commitId) return info;
    throw new StateStoreError(
      'VERSION_NOT_FOUND',
      `Version ${version} of the store ${storeLabel(id)} is not the one that batch ${version - 1} committed. Find the last whole batch with statekeep verify.`,
    );
  }

  async measure(stored: Stored | undefined): Promise<Measure> {
    return stored === undefined ? { numKeys: 0, sizeBytes: 0 } : this.describe(stored);
  }

  /** It also shows, before any is read, that all the versions are there. */
  async count(stores: readonly Stored[]): Promise<number> {
    let keys = 0;
    for (const stored of stores) keys += (await this.describe(stored)).numKeys;
    return keys;
  }

  async open(stored: Stored, codecs: CodecChoice): Promise<ReadStateStore<unknown>> {
    return this.provider.getReadStore(stored.id, stored.version, await this.optionsFor(stored, codecs));
  }

  async *rows(stored: Stored, codecs: CodecChoice, range: Range = {}): AsyncGenerator<StoredRow[]> {
    try {
      await using store = await this.open(stored, codecs);
      yield* inPages(store.entries(range));
    } finally {
      await this.provider.release(stored.id);
    }
  }

  /** The rows, or as few as can be found cheaply that include those of the filter. */
  async *find(stored: Stored, { key, prefix }: KeyFilter): AsyncGenerator<StoredRow[]> {
    let range: Range = {};
    if ((await this.describe(stored)).keyCodec === undefined) {
      if (key !== undefined) range = { gte: key as Key, ...(this.provider.capabilities.ordered && { limit: 1 }) };
      else if (prefix !== undefined) range = { prefix: prefix as Key };
    }
    yield* this.rows(stored, readable, range);
  }

  async *changes(stored: Stored): AsyncGenerator<StoredChange[]> {
    const { id, version } = stored;
    yield* inPages(this.provider.changes(id, version, version, await this.optionsFor(stored, readable)));
  }

  /** Whether variables can have written to it. */
  async mayHaveItems(stored: Stored): Promise<boolean> {
    const { keyCodec, valueCodec } = await this.describe(stored);
    return (keyCodec ?? valueCodec) === undefined;
  }

  async openItems(
    stored: Stored,
    variable: VariableView | undefined,
    codecOf: CodecChoice,
    latestTime?: number,
  ): Promise<ItemReader> {
    const { stateExpirySecs: expirySecs } = (await this.describe(stored)).expiry;
    const store = (await this.open(stored, codecOf)) as ReadStateStore;
    const [now, { ordered }] = [stored.itemsAt ?? stored.now, this.provider.capabilities];
    return new ItemReader({ store, variable, now, ordered, expirySecs, codecOf, latestTime });
  }

  /** Like `find`, for a store that holds a variable or, with none given, may hold lists and maps. */
  async *items(
    stored: Stored,
    variable: VariableView | undefined,
    codecs: CodecChoice,
    { key, prefix, matches = () => true, latestTime }: KeyFilter & { latestTime?: number | undefined },
  ): AsyncGenerator<StoredRow[]> {
    try {
      await using reader = await this.openItems(stored, variable, codecs, latestTime);
      if (key !== undefined) yield* inPages(reader.ofKey(key as Key));
      else yield* inPages(prefix === undefined ? reader.all() : reader.withPrefix(prefix as Key, matches));
    } finally {
      await this.provider.release(stored.id);
    }
  }

  /** Whether the version before this one can still be read. */
  async hasPrevious({ id, version }: Stored): Promise<boolean> {
    return version === 1 || (await this.provider.versions(id)).earliest < version;
  }

  async *itemChanges(stored: Stored, variable: VariableView | undefined): AsyncGenerator<StoredChange[]> {
    const { id, version, now, itemsAt = now } = stored;
    const whole = { ...stored, now: LONG_AGO, itemsAt };
    await using after = await this.openItems(whole, variable, readable);
    await using before = (await this.hasPrevious(stored))
      ? await this.openItems({ id, version: version - 1, now: LONG_AGO }, variable, readable)
      : undefined;
    const changes = this.provider.changes(id, version, version, { commitId: after.source.store.commitId });
    yield* inPages(itemChanges(changes, after, before));
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.provider.close().finally(this.cleanUp);
  }

  private async optionsFor(stored: Stored, codecs: CodecChoice) {
    const { commitId, keyCodec, valueCodec } = await this.describe(stored);
    return {
      now: stored.now,
      commitId,
      ...(keyCodec !== undefined && { keyCodec: readable(keyCodec) }),
      ...(valueCodec !== undefined && { valueCodec: codecs(valueCodec) }),
    };
  }
}
