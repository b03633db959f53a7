import { randomUUID } from 'node:crypto';
import type { Channel } from '../backend/channel';
import type { Entry, Options } from '../contract';
import { hasCode, show } from '../errors';
import { configuredPolicy, nextPolicy, Policy } from '../expiry/policy';
import { ignore } from '../mutex';
import type { Draft } from '../store/draft';
import { Encoding } from '../store/encoding';
import { ReadStore } from '../store/read-store';
import { restorePages } from '../store/restore-pages';
import type { Transaction } from '../store/transaction';
import { WriteStore, type WriteHost } from '../store/write-store';
import { EMPTY_VERSION, type Head, type VersionRecord } from '../versions/head';
import { checkCommitId, findVersion } from '../versions/lineage';
import { VersionView } from '../versions/view';
import { clockOf, type Context } from './context';
import type { Lane } from './lane';
import { Tenure } from './tenure';

/** One provider's use of one store, from the first call to `release` or `close`. It lets in one writer at a time. */
export class Session implements WriteHost {
  readonly channel: Channel;
  ended = false;
  private writer: 'store' | 'restore' | 'drop' | undefined;
  private readonly tenure: Tenure;
  private interrupt: (() => void) | undefined;

  constructor(
    readonly lane: Lane,
    private readonly context: Context,
  ) {
    this.channel = lane.channel;
    this.tenure = new Tenure(lane.channel, context);
  }

  get maxUncommittedBytes(): number {
    return this.context.settings.maxUncommittedBytes;
  }

  memoryUsedBytes(): number {
    return this.ended
      ? 0
      : this.tenure.memoryUsedBytes + (this.channel.backend.memoryUsedBytes?.(this.channel.store) ?? 0);
  }

  async openReader<K, V>(version: number | undefined, options: Options<K, V>): Promise<ReadStore<K, V>> {
    const encoding = new Encoding(this.channel, options);
    await this.load(version);
    const { head, record } = await this.find(await this.channel.head(), version, options, encoding);
    const view = new VersionView(this.channel, this.context.chunks, head, record);
    return new ReadStore(this, {
      view,
      encoding,
      policy: new Policy(record.policy),
      clock: clockOf(this.context, options.now),
    });
  }

  async openWriter<K, V>(
    version: number | undefined,
    options: Options<K, V> & { rewind?: boolean },
  ): Promise<WriteStore<K, V>> {
    this.admit('store');
    try {
      return await this.lane.write(async () => {
        const encoding = new Encoding(this.channel, options);
        const clock = clockOf(this.context, options.now);
        const now = clock();
        await this.load(version);
        const base = await this.tenure.acquire(async (head) => {
          const { record } = await this.find(head, version, options, encoding);
          if (record.version < head.latest.version && options.rewind !== true) {
            const remedy = 'Open the latest, or pass rewind: true to replace the later ones.';
            throw this.channel.error(
              'STALE_VERSION',
              `Version ${record.version} is below the latest, ${head.latest.version}. ${remedy}`,
            );
          }
          return record;
        });
        const wanted = configuredPolicy(this.context.settings);
        const policy = new Policy(base.version === 0 ? wanted : nextPolicy(base.policy, wanted, now));
        await this.tenure.prepareSweeps(base, policy);
        this.checkLive();
        const cache = base.version === this.tenure.latest.version ? this.tenure.cache : undefined;
        const opening = { view: this.tenure.view(base), encoding, policy, clock };
        return new WriteStore(this, opening, cache, this.tenure.gapsIn(base, policy));
      });
    } catch (error) {
      this.writer = undefined;
      throw error;
    }
  }

  commit(prepare: () => Promise<Transaction>): Promise<VersionRecord> {
    return this.finishWriting(() => this.tenure.commit(prepare));
  }

  abandon(draft: Draft | undefined): void {
    if (draft !== undefined && !this.ended) this.tenure.remember(draft);
    this.writer = undefined;
  }

  async restore<K, V>(
    version: number,
    entries: AsyncIterable<Entry<K, V>> | Iterable<Entry<K, V>>,
    options: Options<K, V> & { metadata?: unknown },
  ): Promise<void> {
    const encoding = new Encoding(this.channel, options);
    const policy = new Policy(configuredPolicy(this.context.settings));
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
      await this.tenure.acquire(({ latest }) => {
        this.checkLive();
        if (latest.version === 0) return;
        throw this.channel.error(
          'INVALID_ARGUMENT',
          `It already has version ${latest.version}, and restore needs a store with none. Drop it first.`,
        );
      });
      await this.tenure.restore(blank, this.untilEnded(pages), (bytes) => {
        const key = encoding.keyOf(bytes);
        return this.channel.error(
          'INVALID_ARGUMENT',
          `The key ${show(key)} occurs twice among the entries to restore. Keep one.`,
          { duplicateKey: key },
        );
      });
    });
  }

  async drop(): Promise<void> {
    this.admit('drop');
    await this.finishWriting(() => this.tenure.drop());
  }

  async maintain(): Promise<void> {
    // A restore holds the lock for as long as its user's stream lasts.
    if (this.writer === 'restore') return;
    const owns = await this.lane
      .write(() => !this.ended && this.tenure.maintain(this.writer === 'store'))
      .catch((error: unknown) => {
        // The call comes from this store's `onExpire`, and that commit prunes by itself.
        if (hasCode(error, 'STORE_BUSY')) return false;
        throw error;
      });
    if (owns && !this.ended) await this.channel.call(() => this.channel.backend.maintain?.(this.channel.store));
  }

  /** Closes the open stores at once, and resolves when a commit in flight has ended too. */
  async end(): Promise<void> {
    this.ended = true;
    this.interrupt?.();
    await this.lane.lock.run(() => this.tenure.end());
  }

  checkLive(): void {
    if (this.ended)
      throw this.channel.error('STORE_CLOSED', 'It was released, or its provider was closed. Open it again.');
  }

  private admit(writer: NonNullable<Session['writer']>): void {
    if (this.writer !== undefined) {
      const doing = {
        store: 'has it open for writing. Commit or abort that store first, or use transact',
        restore: 'is restoring it. Wait for that',
        drop: 'is dropping it. Wait for that',
      };
      throw this.channel.error('STORE_BUSY', `This provider ${doing[this.writer]}.`);
    }
    this.writer = writer;
  }

  private finishWriting<T>(work: () => Promise<T>): Promise<T> {
    return this.lane.write(work).finally(() => (this.writer = undefined));
  }

  private async load(version: number | undefined): Promise<void> {
    const { backend, store } = this.channel;
    if (version !== 0 && backend.load !== undefined) await this.channel.call(() => backend.load?.(store));
  }

  private async find<K, V>(start: Head, version: number | undefined, options: Options<K, V>, encoding: Encoding<K, V>) {
    const found = await findVersion(this.channel, start, version);
    this.checkLive();
    checkCommitId(this.channel, found.record, options.commitId);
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
