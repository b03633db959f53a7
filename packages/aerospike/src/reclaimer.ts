import { StateStoreError, type Needed } from '@statekeep/core';
import type { Cluster } from './cluster';
import { all, any, below, has, is, not } from './conditions';
import type { Expression } from './driver';
import type { Heads } from './heads';
import { rowKeyOf, tableTag, type Layout, type RowBins } from './layout';
import { pagesOf } from './pages';

/** Compaction rewrites every live entry, so it waits until there is a spent tombstone for every two of them. */
const MAX_KEYS_PER_TOMBSTONE = 2;

interface Plan extends Needed {
  readonly store: string;
  /** Sequences are used again after the server has lost writes, so a plan holds only under the key that it was made in. */
  readonly clusterKey: string;
}

/**
 * Deletes the records that a store does not need, while commits go on.
 *
 * A tombstone cannot simply be deleted: a stalled writer could then write under it, and a restart could bring back the
 * value before it. So compaction first lifts every row that matters to one sequence, and makes that the store's floor.
 * Whatever lies below the floor counts as absent from then on, however it got there, and can be deleted at leisure.
 */
export class Reclaimer {
  constructor(
    private readonly cluster: Cluster,
    private readonly layout: Layout,
    private readonly heads: Heads,
  ) {}

  async discard(store: string, generations: readonly string[]): Promise<void> {
    for (const generation of generations) {
      const filter = any(inTable(generation, 'entries'), inTable(generation, 'history'));
      for await (const records of this.rows(store, filter)) {
        const removals = records.map(({ key }) => ({ key: key.key }));
        await this.cluster.write(removals, { filter });
      }
    }
  }

  /** Returns a job that may be run at any later time. */
  async plan(store: string, needed: Needed): Promise<() => Promise<void>> {
    const plan = { ...needed, store, clusterKey: await this.cluster.clusterKey() };
    if ((await this.heads.read(store)).sequence < needed.sequence) throw clusterChanged();
    return async () => {
      const { spent, horizon } = await this.deleteLeftovers(plan);
      if (spent > 0 && spent * MAX_KEYS_PER_TOMBSTONE >= plan.numKeys && (await this.raiseFloor(plan, horizon)))
        await this.deleteLeftovers(plan);
    };
  }

  /** Also counts the tombstones that no retained version needs: those below the horizon, its oldest history. */
  private async deleteLeftovers(plan: Plan): Promise<{ spent: number; horizon: number }> {
    const { store, generation, sequence, history } = plan;
    const { floor } = await this.heads.read(store);
    const [entriesTag, historyTag] = [
      tableTag({ generation, table: 'entries' }),
      tableTag({ generation, table: 'history' }),
    ];
    const old = below('seq', sequence + 1);
    const noEntry = any(not(is('table', entriesTag)), below('seq', floor));

    let horizon = sequence;
    const tombstones = new Map<number, number>();
    for await (const records of this.rows(store, all(old, any(noEntry, not(has('value')))))) {
      const removals = [];
      for (const record of records) {
        const { table, seq } = record.bins as RowBins;
        if (table === historyTag && history.has(rowKeyOf(record))) horizon = Math.min(horizon, seq);
        else if (table === entriesTag && seq >= floor) tombstones.set(seq, (tombstones.get(seq) ?? 0) + 1);
        else removals.push({ key: record.key.key });
      }
      if (removals.length === 0) continue;
      await this.checkStillHolds(plan);
      await this.cluster.write(removals, { filter: all(old, noEntry) });
    }
    return { spent: [...tombstones].reduce((sum, [seq, count]) => (seq < horizon ? sum + count : sum), 0), horizon };
  }

  private async raiseFloor(plan: Plan, horizon: number): Promise<boolean> {
    const { store, generation, sequence } = plan;
    // From here on no lower floor can be set, so what is lifted below is never something that had been made void.
    if (!(await this.heads.announceFloor(store, sequence))) return false;
    const { floor } = await this.heads.read(store);
    const filter = all(
      inTable(generation, 'entries'),
      not(below('seq', floor)),
      below('seq', sequence),
      any(has('value'), not(below('seq', horizon))),
    );
    for await (const records of this.rows(store, filter)) {
      await this.checkStillHolds(plan);
      const lifts = records.map(({ key }) => ({ key: key.key, bins: { seq: sequence } }));
      await this.cluster.write(lifts, { filter, mustExist: true });
    }
    await this.checkStillHolds(plan);
    return this.heads.setFloor(store, sequence, plan.clusterKey);
  }

  private rows(store: string, filter: Expression) {
    return pagesOf(this.cluster, { group: this.layout.storeId(store), filter, bins: ['table', 'seq'] });
  }

  private async checkStillHolds({ clusterKey }: Plan): Promise<void> {
    if ((await this.cluster.clusterKey()) !== clusterKey) throw clusterChanged();
  }
}

function inTable(generation: string, table: 'entries' | 'history'): Expression {
  return is('table', tableTag({ generation, table }));
}

function clusterChanged(): StateStoreError {
  return new StateStoreError('UNAVAILABLE', 'The Aerospike cluster changed during maintenance. Run that again.');
}
