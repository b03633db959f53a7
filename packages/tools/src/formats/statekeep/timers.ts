import { orderedKeyCodec, type Key, type ReadStateStore } from '@statekeep/core';
import { invalidArgument } from '@statekeep/core/for-packages';
import {
  partitionOf,
  STATE_STORE,
  TIMER_STORE,
  timerEntries,
  type OperatorDescription,
  type StoreDescription,
} from '@statekeep/engine/for-tools';
import type { StoredRow } from '../format';
import { raw } from './codecs';
import type { CommittedStore } from './committed-batch';
import type { Copying } from './copying';
import { entriesOf, Repartitioner, type MovingRow } from './repartitioner';

/** Carries an operator's timeouts through a rewrite of its state: each follows its entry, and goes if that goes. */
export class TimeoutCarrier implements AsyncDisposable {
  private readonly opened = new Map<number, ReadStateStore<unknown>>();
  private untimed = 0;

  private constructor(
    private readonly copying: Copying,
    private readonly operator: OperatorDescription,
    /** By partition. */
    private readonly sources: readonly CommittedStore[],
  ) {}

  /** Deduplication's bounds follow from its state, so a query remakes them exactly. */
  static of(copying: Copying, operator: OperatorDescription): TimeoutCarrier | undefined {
    const sources = copying.batch.partitionsOf({ operatorId: operator.id, storeName: TIMER_STORE.name });
    return sources.length === 0 || operator.kind === 'dropDuplicates'
      ? undefined
      : new TimeoutCarrier(copying, operator, sources);
  }

  async attach(rows: readonly MovingRow[], formerKeys: readonly unknown[]): Promise<void> {
    const groups = new Map<number, number[]>();
    formerKeys.forEach((key, i) => {
      if (!this.mayHaveTimeout(key)) return;
      const partition = partitionOf(key as Key, this.sources.length);
      const group = groups.get(partition);
      if (group) group.push(i);
      else groups.set(partition, [i]);
    });
    for (const [partition, group] of groups) {
      const timeouts = await (await this.source(partition)).getMany(group.map((i) => [null, formerKeys[i]]));
      group.forEach((i, place) => ((rows[i] as MovingRow).timeout = timeouts[place] as number | undefined));
    }
    this.untimed += rows.filter(({ timeout }) => timeout === undefined).length;
  }

  /** Call it once `state` has been restored. */
  async restore(state: Repartitioner, store: StoreDescription): Promise<void> {
    const { destination, progress, partitions, target, warn } = this.copying;
    const { id: operatorId, kind } = this.operator;
    // Every key of mapWithState needs an idle timeout. Only a query knows its length, and it sets all or none.
    if (kind === 'mapWithState' && this.untimed > 0) {
      warn(`Operator ${operatorId} has new keys, so all its idle timeouts count from the query's next start.`);
      return;
    }

    await using stateless = await Repartitioner.open(target.scratch, store, partitions, (_, problem) =>
      invalidArgument(problem),
    );
    progress.start(`Reading timeouts of operator ${operatorId}`);
    for (const source of this.sources) {
      for await (const rows of this.copying.state.rows(source, raw, { gte: [-Infinity] })) {
        const pairs = rows.filter(({ value }) => value === false).map(({ key }) => key as [number, Key]);
        await stateless.add(pairs.map(([timeout, key]) => ({ key, value: null, timeout })));
        progress.advance(rows.length);
      }
    }

    async function* entries(partitionId: number): AsyncGenerator<StoredRow[]> {
      for await (const rows of state.rows(partitionId)) yield entriesFor(rows, true);
      for await (const rows of stateless.rows(partitionId)) {
        const id = { operatorId, partitionId, storeName: STATE_STORE };
        const keys = rows.map(({ key }) => key);
        const hasState = await destination.has(id, keys, store.valueCodec);
        const still = rows.filter((_, i) => hasState[i] === false);
        yield entriesFor(still, false);
      }
    }
    progress.start(`Writing timeouts of operator ${operatorId}`, 2 * (state.count - this.untimed + stateless.count));
    for (let partitionId = 0; partitionId < partitions; partitionId++) {
      const id = { operatorId, partitionId, storeName: TIMER_STORE.name };
      await destination.restore(id, entriesOf(entries(partitionId), progress), undefined);
    }
  }

  async [Symbol.asyncDispose](): Promise<void> {
    for (const store of this.opened.values()) await store.abort();
  }

  /** A key that no store could take is refused later, with its line. */
  private mayHaveTimeout(key: unknown): boolean {
    try {
      return orderedKeyCodec.encode([null, key]).length <= this.copying.state.provider.capabilities.maxKeyBytes + 1;
    } catch {
      return false;
    }
  }

  private async source(partition: number): Promise<ReadStateStore<unknown>> {
    const store =
      this.opened.get(partition) ?? (await this.copying.state.open(this.sources[partition] as CommittedStore, raw));
    this.opened.set(partition, store);
    return store;
  }
}

function entriesFor(rows: readonly MovingRow[], hasState: boolean): StoredRow[] {
  return rows
    .flatMap(({ key, timeout }) => (timeout === undefined ? [] : timerEntries(key as Key, timeout, hasState)))
    .map(([key, value]) => ({ key, value, expirySecs: -1 }));
}
