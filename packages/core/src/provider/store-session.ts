import { randomUUID } from 'node:crypto';
import type { Entry, Options } from '../contract';
import { hasCode, show } from '../errors';
import { configuredPolicy, nextPolicy, ExpiryPolicy } from '../expiry/policy';
import { ignore } from '../mutex';
import type { PreparedCommit } from '../store/prepared-commit';
import { ReadStore } from '../store/read-store';
import { restorePages } from '../store/restore-pages';
import { StoreEncoding } from '../store/store-encoding';
import type { WriteSet } from '../store/write-set';
import { WriteStore, type WriteHost } from '../store/write-store';
import type { BackendClient } from '../versions/backend-client';
import { EMPTY_VERSION, type Head, type VersionRecord } from '../versions/head';
import { checkCommitId, findVersion } from '../versions/lineage';
import { VersionView } from '../versions/view';
import { Committer } from './committer';
import { clockOf, type ProviderContext } from './context';
import type { StoreLocks } from './store-locks';

/** One provider's use of one store, from the first call to `release` or `close`. It lets in one writer at a time. */
export class StoreSession implements WriteHost {
  readonly client: BackendClient;
  ended = false;
  private activity: 'store' | 'restore' | 'drop' | undefined;
  private readonly committer: Committer;
  private interrupt: (() => void) | undefined;

  constructor(
    readonly locks: StoreLocks,
    private readonly context: ProviderContext,
  ) {
    this.client = locks.client;
    this.committer = new Committer(locks.client, context);
  }

  get maxUncommittedBytes(): number {
    return this.context.settings.maxUncommittedBytes;
  }

  memoryUsedBytes(): number {
    return this.ended
      ? 0
      : this.committer.memoryUsedBytes + (this.client.backend.memoryUsedBytes?.(this.client.store) ?? 0);
  }

  async openReader<K, V>(version: number | undefined, options: Options<K, V>): Promise<ReadStore<K, V>> {
    const encoding = new StoreEncoding(this.client, options);
    await this.load(version);
    const { head, record } = await this.find(await this.client.head(), version, options, encoding);
    const view = new VersionView(this.client, this.context.chunks, head, record);
    return new ReadStore(this, {
      view,
      encoding,
      policy: new ExpiryPolicy(record.policy),
      clock: clockOf(this.context, options.now),
    });
  }

  async openWriter<K, V>(
    version: number | undefined,
    options: Options<K, V> & { rewind?: boolean },
  ): Promise<WriteStore<K, V>> {
    this.admit('store');
    try {
      return await this.locks.write(async () => {
        const encoding = new StoreEncoding(this.client, options);
        const clock = clockOf(this.context, options.now);
        const now = clock();
        await this.load(version);
        const base = await this.committer.acquire(async (head) => {
          const { record } = await this.find(head, version, options, encoding);
          if (record.version < head.latest.version && options.rewind !== true) {
            const remedy = 'Open the latest, or pass rewind: true to replace the later ones.';
            throw this.client.error(
              'STALE_VERSION',
              `Version ${record.version} is below the latest, ${head.latest.version}. ${remedy}`,
            );
          }
          return record;
        });
        const wanted = configuredPolicy(this.context.settings);
        const policy = new ExpiryPolicy(base.version === 0 ? wanted : nextPolicy(base.policy, wanted, now));
        const { view, cache, gaps } = await this.committer.begin(base, policy);
        this.checkLive();
        return new WriteStore(this, { view, encoding, policy, clock }, cache, gaps);
      });
    } catch (error) {
      this.activity = undefined;
      throw error;
    }
  }

  commit(prepare: () => Promise<PreparedCommit>): Promise<VersionRecord> {
    return this.finishWriting(() => this.committer.commit(prepare));
  }

  abandon(writeSet: WriteSet | undefined): void {
    if (writeSet !== undefined && !this.ended) this.committer.remember(writeSet);
    this.activity = undefined;
  }

  async restore<K, V>(
    version: number,
    entries: AsyncIterable<Entry<K, V>> | Iterable<Entry<K, V>>,
    options: Options<K, V> & { metadata?: unknown },
  ): Promise<void> {
    const encoding = new StoreEncoding(this.client, options);
    const policy = new ExpiryPolicy(configuredPolicy(this.context.settings));
    const blank: VersionRecord = {
      ...EMPTY_VERSION,
      version,
      commitId: options.commitId ?? randomUUID(),
      policy: policy.record,
      ...encoding.names,
      ...encoding.metadata(options.metadata),
    };
    const pages = restorePages(entries, encoding, policy, clockOf(this.context, options.now)());
    this.admit('restore');
    await this.finishWriting(async () => {
      await this.committer.acquire(({ latest }) => {
        this.checkLive();
        if (latest.version === 0) return;
        throw this.client.error(
          'INVALID_ARGUMENT',
          `It already has version ${latest.version}, and restore needs a store with none. Drop it first.`,
        );
      });
      await this.committer.restore(blank, this.untilEnded(pages), (bytes) => {
        const key = encoding.keyOf(bytes);
        return this.client.error(
          'INVALID_ARGUMENT',
          `The key ${show(key)} occurs twice among the entries to restore. Keep one.`,
          { duplicateKey: key },
        );
      });
    });
  }

  async drop(): Promise<void> {
    this.admit('drop');
    await this.finishWriting(() => this.committer.drop());
  }

  async maintain(): Promise<void> {
    // A restore holds the lock for as long as its user's stream lasts.
    if (this.activity === 'restore') return;
    const owns = await this.locks
      .write(() => !this.ended && this.committer.maintain(this.activity === 'store'))
      .catch((error: unknown) => {
        // The call comes from this store's `onExpire`, and that commit prunes by itself.
        if (hasCode(error, 'STORE_BUSY')) return false;
        throw error;
      });
    if (owns && !this.ended) await this.client.call(() => this.client.backend.maintain?.(this.client.store));
  }

  /** Closes the open stores at once, and resolves when a commit in flight has ended too. */
  async end(): Promise<void> {
    this.ended = true;
    this.interrupt?.();
    await this.locks.writes.run(() => this.committer.end());
  }

  checkLive(): void {
    if (this.ended)
      throw this.client.error('STORE_CLOSED', 'It was released, or its provider was closed. Open it again.');
  }

  private admit(activity: NonNullable<StoreSession['activity']>): void {
    if (this.activity !== undefined) {
      const doing = {
        store: 'has it open for writing. Commit or abort that store first, or use transact',
        restore: 'is restoring it. Wait for that',
        drop: 'is dropping it. Wait for that',
      };
      throw this.client.error('STORE_BUSY', `This provider ${doing[this.activity]}.`);
    }
    this.activity = activity;
  }

  private finishWriting<T>(work: () => Promise<T>): Promise<T> {
    return this.locks.write(work).finally(() => (this.activity = undefined));
  }

  private async load(version: number | undefined): Promise<void> {
    const { backend, store } = this.client;
    if (version !== 0 && backend.load !== undefined) await this.client.call(() => backend.load?.(store));
  }

  private async find<K, V>(
    start: Head,
    version: number | undefined,
    options: Options<K, V>,
    encoding: StoreEncoding<K, V>,
  ) {
    const found = await findVersion(this.client, start, version);
    this.checkLive();
    checkCommitId(this.client, found.record, options.commitId);
    encoding.checkAgainst(found.record);
    return found;
  }

  /** Stops waiting for a user's stream when the session ends, so that a stalled one cannot hold up `close`. */
  private async *untilEnded<T>(items: AsyncGenerator<T, void>): AsyncGenerator<T> {
    try {
      for (;;) {
        this.checkLive();
        const next = await new Promise<IteratorResult<T, void> | undefined>((resolve, reject) => {
          this.interrupt = () => {
            resolve(undefined);
          };
          items.next().then(resolve, reject);
        });
        this.checkLive();
        if (next === undefined || next.done === true) return;
        yield next.value;
      }
    } finally {
      this.interrupt = undefined;
      items.return().catch(ignore);
    }
  }
}
