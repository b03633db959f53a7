import { randomUUID } from 'node:crypto';
import type { Backend } from '../backend/backend';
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
import { CacheRing } from '../store/cache-ring';
import { metadataOf } from '../store/store-encoding';
import { callBackend, BackendClient } from '../versions/backend-client';
import { lostWrites } from '../versions/checksum';
import { EMPTY_VERSION, type Head } from '../versions/head';
import { ChunkCache } from '../versions/history';
import { findVersion } from '../versions/lineage';
import { VersionView } from '../versions/view';
import { waitUnlessDeadlocked } from './callback';
import { changesOf } from './changes';
import type { ProviderContext } from './context';
import { StoreLocks } from './store-locks';
import { StoreSession } from './store-session';

const HEADS_AT_ONCE = 16;

/** The whole contract, over a `Backend`. A provider class extends it and adds its three static members. */
export abstract class BackendProvider implements StateStoreProvider {
  readonly capabilities: Capabilities;
  readonly #context: ProviderContext;
  /** By name, for each store that has a session or calls under way. */
  readonly #locks = new Map<string, StoreLocks>();
  readonly #sessions = new Map<StoreLocks, StoreSession>();
  #closing: Promise<void> | undefined;

  protected constructor(
    protected readonly backend: Backend,
    settings: Settings,
  ) {
    const { ordered, durable, maxKeyBytes, maxValueBytes, retainedVersions = 10, inMemory = false } = backend.traits;
    this.capabilities = Object.freeze({ ordered, durable, maxKeyBytes, maxValueBytes });
    this.#context = {
      settings,
      providerId: `/${randomUUID()}`,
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
    return this.#hold(id, (locks) =>
      locks.transact(async () => {
        await using store = await this.#use(id, (session) => {
          if (typeof work !== 'function') throw invalidArgument(`transact needs a function, not ${show(work)}.`);
          checkOptions(options);
          return session.openWriter(undefined, options);
        });
        const result = await locks.work.run(() => work(store));
        if (store.isOpen) await store.commit();
        return result;
      }),
    );
  }

  versions(id: StoreId): Promise<{ earliest: number; latest: number }> {
    return this.#use(id, async ({ client }) => {
      const { earliest, latest } = await client.head();
      return { earliest, latest: latest.version };
    });
  }

  describe(id: StoreId, version?: number): Promise<VersionInfo> {
    return this.#use(id, async ({ client }) => {
      checkVersion(version);
      const { record } = await findVersion(client, await client.head(), version);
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
    return this.#use(id, async ({ client }) => {
      const damage = (await client.call(() => this.backend.verify?.(client.store))) ?? [];
      if (this.backend.traits.lossy !== true) return damage;
      const head = await client.head();
      const whole = await new VersionView(client, this.#context.chunks, head, head.latest).matchesChecksum();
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
    await this.#locksOf(id).afterCommit(
      this.#hold(id, (locks) => {
        const ending = this.#sessions.get(locks)?.end();
        this.#sessions.delete(locks);
        return Promise.all([ending, this.#free(locks)]);
      }),
    );
  }

  drop(id: StoreId): Promise<void> {
    return this.#use(id, (session) => session.drop());
  }

  async doMaintenance(): Promise<void> {
    this.#checkOpen();
    const failures: unknown[] = [];
    for (const locks of [...this.#locks.values()])
      await this.#sessions
        .get(locks)
        ?.maintain()
        .catch((error: unknown) => failures.push(error));
    if (failures.length > 0) throw failures[0];
  }

  close(): Promise<void> {
    this.#closing ??= Promise.all(
      [...this.#locks.values()].map((locks) => this.#sessions.get(locks)?.end() ?? locks.writes.idle()),
    ).then(() => {
      this.#locks.clear();
      this.#sessions.clear();
      this.#context.chunks.clear();
      return callBackend(this.backend, this.#context.settings.timeoutMs, () => this.backend.close());
    });
    return this.#afterCommits(this.#closing);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** Starts `work` at once, so that calls take effect in the order in which they were made. */
  #use<T>(id: StoreId, work: (session: StoreSession) => T | Promise<T>): Promise<T> {
    return this.#hold(id, async (locks) => {
      const session = this.#sessions.get(locks) ?? new StoreSession(locks, this.#context);
      this.#sessions.set(locks, session);
      try {
        return await work(session);
      } catch (error) {
        throw locks.client.named(error);
      }
    });
  }

  /** The last call to leave a store that has no session takes it out of memory. */
  async #hold<T>(id: StoreId, work: (locks: StoreLocks) => Promise<T>): Promise<T> {
    const locks = this.#locksOf(id);
    locks.calls++;
    try {
      return await work(locks);
    } finally {
      if (--locks.calls === 0 && !this.#sessions.has(locks)) this.#locks.delete(locks.client.store);
    }
  }

  /** Reads a head, and keeps nothing of a store that is not otherwise in use. */
  #peek(id: StoreId): Promise<Head> {
    return this.#hold(id, async (locks) => {
      try {
        return await locks.client.head();
      } finally {
        if (locks.calls === 1 && !this.#sessions.has(locks)) await this.#free(locks).catch(ignore);
      }
    });
  }

  #free({ writes, client }: StoreLocks): Promise<void> {
    return writes.run(() => client.call(() => this.backend.release?.(client.store)));
  }

  #afterCommits(done: Promise<void>): Promise<void> {
    const callbacks = [...this.#locks.values()].map(({ onExpire }) => onExpire);
    return waitUnlessDeadlocked(done, callbacks);
  }

  #locksOf(id: StoreId): StoreLocks {
    this.#checkOpen();
    const name = storeNameOf(id);
    let locks = this.#locks.get(name);
    if (locks === undefined) {
      locks = new StoreLocks(new BackendClient(this.backend, name, this.#context.settings.timeoutMs));
      this.#locks.set(name, locks);
    }
    return locks;
  }

  #checkOpen(): void {
    if (this.#closing !== undefined)
      throw new StateStoreError('STORE_CLOSED', 'This provider was closed. Create another.');
  }
}

showOnly(BackendProvider, 'StateStoreProvider', ['capabilities']);
