import type { Channel } from '../backend/channel';
import { storesIndex } from '../commit/batches';
import { collectGarbage, prune, reclaim, recover } from '../commit/cleanup';
import { Owner } from '../commit/owner';
import { writeRestored } from '../commit/restore';
import { Rewind } from '../commit/rewind';
import { writeVersion } from '../commit/write-version';
import type { Bytes } from '../encoding/bytes';
import { hasCode } from '../errors';
import { StoredIndex } from '../expiry/expiry-index';
import { HeapIndex } from '../expiry/heap-index';
import type { Policy } from '../expiry/policy';
import { nextSweepAt } from '../expiry/sweep';
import { ignore } from '../mutex';
import type { Draft } from '../store/draft';
import { Gaps } from '../store/gaps';
import { ABSENT, RecordCache } from '../store/record-cache';
import { planVersion, type Transaction } from '../store/transaction';
import { EMPTY_VERSION, encodeStored, startOver, type Head, type VersionRecord } from '../versions/head';
import { Cause, type Step } from '../versions/history';
import { VersionView, type LiveRow } from '../versions/view';
import type { Context } from './context';

const RECLAIM_EVERY_VERSIONS = 100;

/** All that an owner does to a store, and what it keeps in memory because nobody else writes. Calls must not overlap. */
export class Tenure {
  readonly cache: RecordCache | undefined;
  private readonly owner: Owner;
  private heapIndex: HeapIndex | undefined;
  private hasDropped = false;
  /** A backend such as RocksDB steps over each deleted key until it compacts, so a queue's reads must start past them. */
  private gaps: { readonly commitId: string; readonly known: Gaps } | undefined;

  constructor(
    private readonly channel: Channel,
    private readonly context: Context,
  ) {
    this.owner = new Owner(channel, context.mark);
    this.cache = context.cache && new RecordCache(context.cache);
  }

  get latest(): VersionRecord {
    return this.owner.head.latest;
  }

  get memoryUsedBytes(): number {
    return (this.cache?.bytes ?? 0) + (this.heapIndex?.bytes ?? 0) + (this.gaps?.known.bytes ?? 0);
  }

  /** Takes the store over, unless `check` throws, and undoes what an earlier attempt left. */
  async acquire<T>(check: (head: Head) => T | Promise<T>): Promise<T> {
    const result = await this.owner.acquire(check);
    await this.explaining(() => recover(this.owner, this.context.chunks));
    return result;
  }

  view(record: VersionRecord): VersionView {
    return new VersionView(this.channel, this.context.chunks, this.owner.head, record);
  }

  /** Another policy may bring expired rows back, so it starts with none. */
  gapsIn(base: VersionRecord, policy: Policy): Gaps {
    const { gaps } = this;
    return gaps?.commitId === base.commitId && policy.record === base.policy ? gaps.known : Gaps.NONE;
  }

  /** Where the index is in the heap, a store builds it when it opens, so that no commit pays for the scan. */
  async prepareSweeps(base: VersionRecord, policy: Policy): Promise<void> {
    if (storesIndex(this.channel.backend.traits) || (!policy.expires && nextSweepAt(base, policy) === undefined))
      return;
    this.heapIndex ??= await HeapIndex.build(() => this.view(this.latest));
  }

  commit(prepare: () => Promise<Transaction>): Promise<VersionRecord> {
    return this.changing(async () => {
      const transaction = await prepare();
      await this.owner.settle();
      this.owner.assertPossession();

      const { base, draft } = transaction;
      const atLatest = base.record.version === this.latest.version;
      const rewind =
        atLatest || base.record.version === 0
          ? undefined
          : await Rewind.between(this.channel, this.view(this.latest), base);
      const index = this.heapIndex ?? new StoredIndex(this.channel, this.owner.head.generation);
      const plan = await planVersion(transaction, index, rewind);
      if (base.record.version === 0) this.heapIndex?.clear();
      const record = await writeVersion(this.owner, {
        ...plan,
        retained: this.context.retained,
        onMoves: (moves) => this.heapIndex?.update(moves),
      });

      if (!atLatest || plan.blind.length > 0) this.cache?.clear();
      this.remember(draft, plan.steps);
      const known = transaction.gaps.after(draft.slots.values(), refreshesIn(plan.steps));
      this.gaps = { commitId: record.commitId, known };
      if (record.version % RECLAIM_EVERY_VERSIONS === 0 && this.owner.owns) reclaim(this.owner, true).catch(ignore);
      return record;
    });
  }

  restore(
    blank: VersionRecord,
    pages: AsyncIterable<readonly LiveRow[]>,
    duplicate: (key: Bytes) => Error,
  ): Promise<void> {
    this.forget();
    return this.changing(() => writeRestored(this.owner, blank, pages, duplicate));
  }

  /** Needs no recovery first, so it also clears a store whose journal is lost. */
  async drop(): Promise<void> {
    await this.owner.acquire(ignore);
    this.forget();
    await this.explaining(async () => {
      const { head } = this.owner;
      const abandoned = {
        ...head.garbage,
        generations: [...head.garbage.generations, ...(head.staging?.generations ?? [])],
      };
      await this.owner.advance(startOver({ ...head, garbage: abandoned }, '', EMPTY_VERSION));
      await collectGarbage(this.owner);
    });
    this.hasDropped = true;
  }

  /** Frees its memory, and what a store that it has dropped still takes in the backend. If that fails, only space is lost. */
  async end(): Promise<void> {
    this.forget();
    if (this.hasDropped && this.latest.version === 0 && !this.owner.hasLooseEnds) await this.erase().catch(ignore);
  }

  /** Returns whether it is still the owner. A store that is open for a rewind may need a version that a lowered retention would prune. */
  async maintain(storeIsOpen: boolean): Promise<boolean> {
    if (!this.owner.owns) return false;
    try {
      await this.acquire(ignore);
      await this.explaining(() =>
        storeIsOpen ? collectGarbage(this.owner) : prune(this.owner, this.context.retained),
      );
      await this.explaining(() => reclaim(this.owner, false));
    } catch (error) {
      // What is left to do is the new owner's business.
      if (hasCode(error, 'FENCED')) return false;
      throw error;
    }
    return true;
  }

  /** Caches what a transaction on the latest version has read, and the steps that it has committed. */
  remember(draft: Draft, steps: readonly Step[] = []): void {
    const { cache } = this;
    if (cache === undefined) return;
    for (const { key, loaded, before, cause } of draft.slots.values())
      if (loaded && cause === undefined) cache.set(key, before ?? ABSENT);
    for (let i = 0; i < steps.length; i++) {
      cache.prefetch(steps, i);
      const { key, after } = steps[i] as Step;
      cache.set(key, after ?? ABSENT);
    }
  }

  forget(): void {
    this.cache?.clear();
    this.heapIndex = undefined;
    this.gaps = undefined;
  }

  private async erase(): Promise<void> {
    const { owner, channel } = this;
    const { backend, store } = channel;
    if (backend.maintain === undefined && backend.erase === undefined) return;
    await owner.look();
    if (owner.owns) await channel.call(() => backend.maintain?.(store));
    if (owner.isOnlyProvider && owner.head.garbage.generations.length === 0)
      await channel.call(() => backend.erase?.(store, encodeStored(owner.head)));
  }

  /** Runs a commit or a restore. Tidying up afterwards may fail, because the next opening does it again. */
  private async changing<T>(change: () => Promise<T>): Promise<T> {
    let result: T;
    try {
      result = await this.explaining(change);
    } catch (error) {
      this.forget();
      if (hasCode(error, 'COMMIT_UNKNOWN')) throw error;
      // This undoes what was staged, and may show that the true cause was a takeover.
      if (this.owner.owns && this.owner.hasLooseEnds) await this.acquire(ignore).catch(ignore);
      throw await this.owner.explain(error);
    }
    if (this.owner.owns && this.owner.head.garbage.generations.length > 0)
      await collectGarbage(this.owner).catch(ignore);
    return result;
  }

  private async explaining<T>(work: () => Promise<T>): Promise<T> {
    try {
      return await work();
    } catch (error) {
      if (hasCode(error, 'COMMIT_UNKNOWN')) throw error;
      // A new owner may have pruned the version that this one was building on.
      if (hasCode(error, 'VERSION_NOT_FOUND')) await this.owner.look().catch(ignore);
      throw await this.owner.explain(error);
    }
  }
}

/** A sweep may refresh entries that the draft does not have. */
function* refreshesIn(steps: readonly Step[]): Generator<Step> {
  for (const step of steps) if (step.cause === Cause.Refresh) yield step;
}
