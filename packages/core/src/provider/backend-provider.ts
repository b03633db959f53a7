import { randomUUID } from 'node:crypto';
import type { Backend } from '../backend/backend';
import { callBackend, Channel } from '../backend/channel';
import { storeIdOf, storeNameOf } from '../backend/names';
import type { Settings } from '../config/core-settings';
import type {
  Capabilities,
  Change,
  Entry,
  Key,
  Options,
  ReadStateStore,
  StateStore,
  StateStoreProvider,
  StoreId,
  VersionInfo,
} from '../contract';
import { compareBytes } from '../encoding/bytes';
import { invalidArgument, show, StateStoreError } from '../errors';
import { ignore } from '../mutex';
import { showOnly } from '../show-only';
import { checkIterable, checkOptions, checkVersion } from '../store/arguments';
import { metadataOf } from '../store/encoding';
import { CacheRing } from '../store/cache-ring';
import { lostWrites } from '../versions/checksum';
import { EMPTY_VERSION, type Head } from '../versions/head';
import { ChunkCache } from '../versions/history';
import { findVersion } from '../versions/lineage';
import { VersionView } from '../versions/view';
import { waitUnlessDeadlocked } from './callback';
import { changesOf } from './changes';
import type { Context } from './context';
import { Lane } from './lane';
import { Session } from './session';

const HEADS_AT_ONCE = 16;

/** A store that has a session, or calls under way. */
interface StoreInUse {
  readonly lane: Lane;
  session: Session | undefined;
  calls: number;
}

/** The whole contract, over a `Backend`. A provider class extends it and adds its three static members. */
export abstract class BackendProvider implements StateStoreProvider {
  readonly capabilities: Capabilities;
  readonly #context: Context;
  readonly #stores = new Map<string, StoreInUse>();
  #closing: Promise<void> | undefined;

  protected constructor(
    protected readonly backend: Backend,
    settings: Settings,
  ) {
    const { ordered, durable, maxKeyBytes, maxValueBytes, retainedVersions = 10, inMemory = false } = backend.traits;
    this.capabilities = Object.freeze({ ordered, durable, maxKeyBytes, maxValueBytes });
    this.#context = {
      settings,
      mark: `/${randomUUID()}`,
      retained: settings.minBatchesToRetain ?? retainedVersions,
      chunks: new ChunkCache(),
      cache: inMemory || settings.cacheBytes === 0 ? undefined : new CacheRing(settings.cacheBytes),
    };
  }

  getStore<K = Key, V = unknown>(
    id: StoreId,
    version?: number,
    options: Options<K, V> & { rewind?: boolean } = {},
  ): Promise<StateStore<K, V>> {
    return this.#use(id, (session) => {
      checkVersion(version);
      checkOptions(options);
      return session.openWriter(version, options);
    });
  }

  getReadStore<K = Key, V = unknown>(
    id: StoreId,
    version?: number,
    options: Options<K, V> = {},
  ): Promise<ReadStateStore<K, V>> {
    return this.#use(id, (session) => {
      checkVersion(version);
      checkOptions(options);
      return session.openReader(version, options);
    });
  }

  transact<K = Key, V = unknown, T = unknown>(
    id: StoreId,
    work: (store: StateStore<K, V>) => T | Promise<T>,
    options: Options<K, V> = {},
  ): Promise<T> {
    return this.#hold(id, ({ lane }) =>
      lane.transact(async () => {
        await using store = await this.#use(id, (session) => {
          if (typeof work !== 'function') throw invalidArgument(`transact needs a function, not ${show(work)}.`);
          checkOptions(options);
          return session.openWriter(undefined, options);
        });
        const result = await lane.work.run(() => work(store));
        if (store.isOpen) await store.commit();
        return result;
      }),
    );
  }

  versions(id: StoreId): Promise<{ earliest: number; latest: number }> {
    return this.#use(id, async ({ channel }) => {
      const { earliest, latest } = await channel.head();
      return { earliest, latest: latest.version };
    });
  }

  describe(id: StoreId, version?: number): Promise<VersionInfo> {
    return this.#use(id, async ({ channel }) => {
      checkVersion(version);
      const { record } = await findVersion(channel, await channel.head(), version);
      const { commitId, numKeys, sizeBytes, keyCodec, valueCodec, policy } = record;
      return {
        version: record.version,
        commitId,
        metadata: metadataOf(record),
        numKeys,
        sizeBytes,
        ...(keyCodec !== undefined && { keyCodec }),
        ...(valueCodec !== undefined && { valueCodec }),
        expiry: { stateExpirySecs: policy.secs, strictExpire: policy.strict, expireAfter: policy.after },
      };
    });
  }

  async *changes<K = Key, V = unknown>(
    id: StoreId,
    from: number,
    to?: number,
    options: Options<K, V> = {},
  ): AsyncIterable<Change<K, V>> {
    yield* await this.#use(id, (session) => {
      checkVersion(from, 0, true);
      checkVersion(to);
      checkOptions(options);
      return changesOf(session, this.#context.chunks, from, to, options);
    });
  }

  restore<K = Key, V = unknown>(
    id: StoreId,
    version: number,
    entries: AsyncIterable<Entry<K, V>> | Iterable<Entry<K, V>>,
    options: Options<K, V> & { metadata?: unknown } = {},
  ): Promise<void> {
    return this.#use(id, (session) => {
      checkVersion(version, 1, true);
      checkIterable('entries', entries, true);
      checkOptions(options, ['metadata']);
      if (options.commitId === EMPTY_VERSION.commitId)
        throw invalidArgument('That commitId belongs to version 0. Leave it out.');
      return session.restore(version, entries, options);
    });
  }

  verify(id: StoreId): Promise<string[]> {
    return this.#use(id, async ({ channel }) => {
      const damage = (await channel.call(() => this.backend.verify?.(channel.store))) ?? [];
      if (this.backend.traits.lossy !== true) return damage;
      const head = await channel.head();
      const whole = await new VersionView(channel, this.#context.chunks, head, head.latest).matchesChecksum();
      return whole ? damage : [...damage, lostWrites(head.latest.version)];
    });
  }

  async listStores(): Promise<Required<StoreId>[]> {
    this.#checkOpen();
    const names = await callBackend(this.backend, this.#context.settings.timeoutMs, () => this.backend.listStores());
    const ids = [...new Set(names)].flatMap((name) => storeIdOf(name) ?? []);
    const found: Required<StoreId>[] = [];
    for (let from = 0; from < ids.length; from += HEADS_AT_ONCE) {
      const some = ids.slice(from, from + HEADS_AT_ONCE);
      const heads = await Promise.all(some.map((id) => this.#peek(id)));
      found.push(...some.filter((_, i) => heads[i]?.latest.version !== 0));
    }
    return found.sort(
      (a, b) => a.operatorId - b.operatorId || a.partitionId - b.partitionId || compareBytes(a.storeName, b.storeName),
    );
  }

  async release(id: StoreId): Promise<void> {
    if (this.#closing !== undefined) return this.#afterCommits(this.#closing.catch(ignore));
    const { lane } = this.#inUse(id);
    await lane.afterCommit(
      this.#hold(id, (store) => {
        const ending = store.session?.end();
        store.session = undefined;
        return Promise.all([ending, this.#free(lane)]);
      }),
    );
  }

  drop(id: StoreId): Promise<void> {
    return this.#use(id, (session) => session.drop());
  }

  async doMaintenance(): Promise<void> {
    this.#checkOpen();
    const failures: unknown[] = [];
    for (const { session } of [...this.#stores.values()])
      await session?.maintain().catch((error: unknown) => failures.push(error));
    if (failures.length > 0) throw failures[0];
  }

  close(): Promise<void> {
    this.#closing ??= Promise.all(
      [...this.#stores.values()].map(({ session, lane }) => session?.end() ?? lane.lock.idle()),
    ).then(() => {
      this.#stores.clear();
      this.#context.chunks.clear();
      return callBackend(this.backend, this.#context.settings.timeoutMs, () => this.backend.close());
    });
    return this.#afterCommits(this.#closing);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** Starts `work` at once, so that calls take effect in the order in which they were made. */
  #use<T>(id: StoreId, work: (session: Session) => T | Promise<T>): Promise<T> {
    return this.#hold(id, async (store) => {
      try {
        return await work((store.session ??= new Session(store.lane, this.#context)));
      } catch (error) {
        throw store.lane.channel.named(error);
      }
    });
  }

  /** The last call to leave a store that has no session takes it out of memory. */
  async #hold<T>(id: StoreId, work: (store: StoreInUse) => Promise<T>): Promise<T> {
    const store = this.#inUse(id);
    store.calls++;
    try {
      return await work(store);
    } finally {
      if (--store.calls === 0 && store.session === undefined) this.#stores.delete(store.lane.channel.store);
    }
  }

  /** Reads a head, and keeps nothing of a store that is not otherwise in use. */
  #peek(id: StoreId): Promise<Head> {
    return this.#hold(id, async (store) => {
      try {
        return await store.lane.channel.head();
      } finally {
        if (store.calls === 1 && store.session === undefined) await this.#free(store.lane).catch(ignore);
      }
    });
  }

  #free({ lock, channel }: Lane): Promise<void> {
    return lock.run(() => channel.call(() => this.backend.release?.(channel.store)));
  }

  #afterCommits(done: Promise<void>): Promise<void> {
    return waitUnlessDeadlocked(
      done,
      [...this.#stores.values()].map(({ lane }) => lane.onExpire),
    );
  }

  #inUse(id: StoreId): StoreInUse {
    this.#checkOpen();
    const name = storeNameOf(id);
    let store = this.#stores.get(name);
    if (store === undefined) {
      const { timeoutMs } = this.#context.settings;
      const lane = new Lane(new Channel(this.backend, name, storeIdOf(name) as Required<StoreId>, timeoutMs));
      this.#stores.set(name, (store = { lane, session: undefined, calls: 0 }));
    }
    return store;
  }

  #checkOpen(): void {
    if (this.#closing !== undefined)
      throw new StateStoreError('STORE_CLOSED', 'This provider was closed. Create another.');
  }
}

showOnly(BackendProvider, 'StateStoreProvider', ['capabilities']);
