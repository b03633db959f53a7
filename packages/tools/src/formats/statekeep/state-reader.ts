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
import { storeLabel } from '@statekeep/engine/for-tools';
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
