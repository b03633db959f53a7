import { collectGarbage, prune, reclaim, recover } from '../commit/cleanup';
import { FencedWriter } from '../commit/fenced-writer';
import { storesIndex } from '../commit/pieces';
import { writeRestored } from '../commit/restore';
import { writeVersion } from '../commit/write-version';
import type { Bytes } from '../encoding/bytes';
import { hasCode } from '../errors';
import { StoredIndex } from '../expiry/expiry-index';
import { HeapIndex } from '../expiry/heap-index';
import type { ExpiryPolicy } from '../expiry/policy';
import { nextSweepAt } from '../expiry/sweep';
import { ignore } from '../mutex';
import { Gaps } from '../store/gaps';
import { planVersion, type PreparedCommit } from '../store/prepared-commit';
import { ABSENT, RecordCache } from '../store/record-cache';
import type { WriteSet } from '../store/write-set';
import type { BackendClient } from '../versions/backend-client';
import { EMPTY_VERSION, encodeStored, startOver, type Head, type VersionRecord } from '../versions/head';
import { Cause, type Step } from '../versions/history';
import { Rewind } from '../versions/rewind';
import { VersionView, type LiveRow } from '../versions/view';
import type { ProviderContext } from './context';

const RECLAIM_EVERY_VERSIONS = 100;

/** All that a store's owner does to it, and what it keeps in memory because nobody else writes. Calls must not overlap. */
export class Committer {
  private readonly cache: RecordCache | undefined;
  private readonly writer: FencedWriter;
  private heapIndex: HeapIndex | undefined;
  private hasDropped = false;
  /** A backend such as RocksDB steps over each deleted key until it compacts, so a queue's reads must start past them. */
  private gaps: { readonly commitId: string; readonly known: Gaps } | undefined;

  constructor(
    private readonly client: BackendClient,
    private readonly context: ProviderContext,
  ) {
    this.writer = new FencedWriter(client, context.providerId);
    this.cache = context.cache && new RecordCache(context.cache);
  }

  get memoryUsedBytes(): number {
    return (this.cache?.bytes ?? 0) + (this.heapIndex?.bytes ?? 0) + (this.gaps?.known.bytes ?? 0);
  }

  /** Takes the store over, unless `check` throws, and undoes what an earlier attempt left. */
  async acquire<T>(check: (head: Head) => T | Promise<T>): Promise<T> {
    const result = await this.writer.acquire(check);
    await this.explaining(() => recover(this.writer, this.context.chunks));
    return result;
  }

  /** What a transaction on `base` starts with. */
  async begin(base: VersionRecord, policy: ExpiryPolicy) {
    // An index in the heap is built here, so that no commit pays for the scan.
    if (!storesIndex(this.client.backend.traits) && (policy.expires || nextSweepAt(base, policy) !== undefined))
      this.heapIndex ??= await HeapIndex.build(() => this.view(this.latest));
    const { gaps } = this;
    return {
      view: this.view(base),
      cache: base.version === this.latest.version ? this.cache : undefined,
      // Another policy may bring expired rows back, so it starts with none.
      gaps: gaps?.commitId === base.commitId && policy.record === base.policy ? gaps.known : Gaps.NONE,
    };
  }

  commit(prepare: () => Promise<PreparedCommit>): Promise<VersionRecord> {
    return this.changing(async () => {
      const prepared = await prepare();
      await this.writer.settle();
      this.writer.assertPossession();

      const { base, writeSet } = prepared;
      const atLatest = base.record.version === this.latest.version;
      const rewind =
        atLatest || base.record.version === 0
          ? undefined
          : await Rewind.between(this.client, this.view(this.latest), base);
      const index = this.heapIndex ?? new StoredIndex(this.client, this.writer.head.generation);
      const plan = await planVersion(prepared, index, rewind);
      if (base.record.version === 0) this.heapIndex?.clear();
      const record = await writeVersion(this.writer, {
        ...plan,
        retained: this.context.retained,
        onMoves: (moves) => this.heapIndex?.update(moves),
      });

      if (!atLatest || plan.blind.length > 0) this.cache?.clear();
      this.remember(writeSet, plan.steps);
      const known = prepared.gaps.after(writeSet.trackedKeys.values(), refreshesIn(plan.steps));
      this.gaps = { commitId: record.commitId, known };
      if (record.version % RECLAIM_EVERY_VERSIONS === 0 && this.writer.owns) reclaim(this.writer, true).catch(ignore);
      return record;
    });
  }

  restore(
    blank: VersionRecord,
    pages: AsyncIterable<readonly LiveRow[]>,
    duplicate: (key: Bytes) => Error,
  ): Promise<void> {
    this.forget();
    return this.changing(() => writeRestored(this.writer, blank, pages, duplicate));
  }

  /** Needs no recovery first, so it also clears a store whose journal is lost. */
  async drop(): Promise<void> {
    await this.writer.acquire(ignore);
    this.forget();
    await this.explaining(async () => {
      const { head } = this.writer;
      const abandoned = {
        ...head.garbage,
        generations: [...head.garbage.generations, ...(head.staging?.generations ?? [])],
      };
      await this.writer.advance(startOver({ ...head, garbage: abandoned }, '', EMPTY_VERSION));
      await collectGarbage(this.writer);
    });
    this.hasDropped = true;
  }

  /** Frees its memory, and what a store that it has dropped still takes in the backend. If that fails, only space is lost. */
  async end(): Promise<void> {
    this.forget();
    if (this.hasDropped && this.latest.version === 0 && !this.writer.hasLooseEnds) await this.erase().catch(ignore);
  }

  /** Returns whether it is still the owner. A store that is open for a rewind may need a version that a lowered retention would prune. */
  async maintain(storeIsOpen: boolean): Promise<boolean> {
    if (!this.writer.owns) return false;
    try {
      await this.acquire(ignore);
      await this.explaining(() =>
        storeIsOpen ? collectGarbage(this.writer) : prune(this.writer, this.context.retained),
      );
      await this.explaining(() => reclaim(this.writer, false));
    } catch (error) {
      // What is left to do is the new owner's business.
      if (hasCode(error, 'FENCED')) return false;
      throw error;
    }
    return true;
  }

  /** Caches what a transaction on the latest version has read, and the steps that it has committed. */
  remember(writeSet: WriteSet, steps: readonly Step[] = []): void {
    const { cache } = this;
    if (cache === undefined) return;
    for (const { key, loaded, before, cause } of writeSet.trackedKeys.values())
      if (loaded && cause === undefined) cache.set(key, before ?? ABSENT);
    for (let i = 0; i < steps.length; i++) {
      cache.prefetch(steps, i);
      const { key, after } = steps[i] as Step;
      cache.set(key, after ?? ABSENT);
    }
  }

  private get latest(): VersionRecord {
    return this.writer.head.latest;
  }

  private view(record: VersionRecord): VersionView {
    return new VersionView(this.client, this.context.chunks, this.writer.head, record);
  }

  private forget(): void {
    this.cache?.clear();
    this.heapIndex = undefined;
    this.gaps = undefined;
  }

  private async erase(): Promise<void> {
    const { writer, client } = this;
    const { backend, store } = client;
    if (backend.maintain === undefined && backend.erase === undefined) return;
    await writer.look();
    if (writer.owns) await client.call(() => backend.maintain?.(store));
    if (writer.isOnlyProvider && writer.head.garbage.generations.length === 0)
      await client.call(() => backend.erase?.(store, encodeStored(writer.head)));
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
      if (this.writer.owns && this.writer.hasLooseEnds) await this.acquire(ignore).catch(ignore);
      throw await this.writer.explain(error);
    }
    if (this.writer.owns && this.writer.head.garbage.generations.length > 0)
      await collectGarbage(this.writer).catch(ignore);
    return result;
  }

  private async explaining<T>(work: () => Promise<T>): Promise<T> {
    try {
      return await work();
    } catch (error) {
      if (hasCode(error, 'COMMIT_UNKNOWN')) throw error;
      // A new owner may have pruned the version that this one was building on.
      if (hasCode(error, 'VERSION_NOT_FOUND')) await this.writer.look().catch(ignore);
      throw await this.writer.explain(error);
    }
  }
}

/** A sweep may refresh entries that the write set does not have. */
function* refreshesIn(steps: readonly Step[]): Generator<Step> {
  for (const step of steps) if (step.cause === Cause.Refresh) yield step;
}
