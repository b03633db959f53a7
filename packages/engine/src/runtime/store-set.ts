import type { Entry, Key, Options, StateStore, StateStoreProvider } from '@statekeep/core';
import { hasCode } from '@statekeep/core/for-packages';
import { STATE_STORE, storeLabel, type PlacedStore } from '../metadata/description';
import { settleAll } from '../settle';
import type { Operator } from './operator';
import { timerEntries } from './schedule';

/** One version of a set of stores. */
export interface StateVersion {
  /** Batch N starts from version N. */
  readonly version: number;
  /** By store label. Past version 0, a store that is missing here does not exist yet. */
  readonly commitIds: Readonly<Record<string, string>>;
}

/** The stores of a plan's operators in some partitions, which move from version to version together. */
export class StoreSet {
  constructor(
    private readonly provider: StateStoreProvider,
    private readonly operators: readonly Operator[],
    readonly stores: readonly PlacedStore[],
  ) {}

  /** Fences the stores' earlier owners, without loading or changing anything. */
  async takeOver(): Promise<void> {
    await settleAll(this.stores, async ({ id }) => (await this.provider.getStore(id, 0, { rewind: true })).abort());
  }

  async release(): Promise<void> {
    await settleAll(this.stores, ({ id }) => this.provider.release(id));
  }

  /** Makes the stores that `at` lacks: empty, or for timers from the state that they serve. */
  async complete(at: StateVersion, now: number): Promise<StateVersion> {
    if (at.version === 0) return at;
    const commitIds = { ...at.commitIds };
    for (const store of this.stores) {
      if (store.label in commitIds) continue;
      // An attempt that crashed, or an operator that once had timers, may have left something.
      await this.provider.drop(store.id);
      const entries = store.description.derived ? this.timersFor(store, { ...at, commitIds }, now) : [];
      await this.provider.restore(store.id, at.version, entries, { now, ...this.codecOf(store) });
      commitIds[store.label] = (await this.provider.describe(store.id)).commitId;
    }
    return { ...at, commitIds };
  }

  /** Opens all the stores or none, by label. They rewind, since a batch that failed may have committed some of them. */
  async open(at: StateVersion, now: number): Promise<Map<string, StateStore>> {
    const opened = new Map<string, StateStore>();
    try {
      await settleAll(this.stores, async (store) => {
        const options = { ...this.optionsFor(store, at, now), rewind: true };
        opened.set(store.label, await this.provider.getStore(store.id, at.version, options));
      });
      return opened;
    } catch (error) {
      await abortAll(opened);
      throw error;
    }
  }

  read(store: PlacedStore, at: StateVersion, now: number) {
    return this.provider.getReadStore(store.id, at.version, this.optionsFor(store, at, now));
  }

  /** Commits one store. If the answer is lost it finds out, and throws `COMMIT_UNKNOWN` only if the commit did not land. */
  async commit(placed: PlacedStore, store: StateStore, now: number, metadata: unknown) {
    let expired = 0;
    try {
      await store.commit({ metadata, onExpire: () => expired++ });
      return { expired, ...(await store.metrics()) };
    } catch (cause) {
      if (!hasCode(cause, 'COMMIT_UNKNOWN')) throw cause;
      await using latest = await this.provider.getStore(placed.id, undefined, { now, ...this.codecOf(placed) });
      if (latest.commitId !== store.nextCommitId) throw cause;
      return { expired, ...(await latest.metrics()) };
    }
  }

  private optionsFor(store: PlacedStore, at: StateVersion, now: number): Options<Key, unknown> {
    const commitId = at.commitIds[store.label];
    return { now, ...(commitId !== undefined && { commitId }), ...this.codecOf(store) };
  }

  private codecOf({ id, description }: PlacedStore): Options<Key, unknown> {
    const valueCodec = description.derived ? undefined : this.operators[id.operatorId]?.codec;
    return valueCodec === undefined ? {} : { valueCodec };
  }

  private async *timersFor({ id }: PlacedStore, at: StateVersion, now: number): AsyncIterable<Entry<Key, unknown>> {
    const operator = this.operators[id.operatorId];
    if (operator?.timeoutFor === undefined) return;
    const label = storeLabel({ ...id, storeName: STATE_STORE });
    await using state = await this.read(this.stores.find((store) => store.label === label) as PlacedStore, at, now);
    for await (const [groupingKey, stored] of state.iterator()) {
      const time = operator.timeoutFor(stored, now);
      if (time === undefined) continue;
      for (const [key, value] of timerEntries(groupingKey, time, true)) yield { key, value, expirySecs: -1 };
    }
  }
}

export async function abortAll(stores: ReadonlyMap<string, StateStore>): Promise<void> {
  await settleAll(stores.values(), (store) => store.abort());
}
