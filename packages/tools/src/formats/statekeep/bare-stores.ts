import { readCoreSettings, type StoreId } from '@statekeep/core';
import { invalidArgument } from '@statekeep/core/for-packages';
import { storeLabel } from '@statekeep/engine/for-tools';
import type { CheckpointLayout, Format, KeyFilter, OpenedCheckpoint, Part, ProgressMeter } from '../format';
import { openNamedState } from './backends';
import { readable } from './codecs';
import { LONG_AGO, type StateReader, type Stored } from './state-reader';
import { verifyStores } from './verify';

interface Versions {
  readonly id: Required<StoreId>;
  readonly earliest: number;
  readonly latest: number;
  /** No batch has a time here, so items expire by the present. */
  readonly itemsAt: number;
}

/** Stores with no engine's log: those of Kafka workers, or of a program on the bare contract. */
export const openStores: Format = async (source) => {
  const { backend, state } = await openNamedState(source);
  const stores = new Map<string, Versions>();
  const itemsAt = readCoreSettings({ clock: source.config['clock'] }).clock();
  let opened: BareStores | undefined;
  try {
    for (const id of await state.provider.listStores())
      stores.set(storeLabel(id), { id, itemsAt, ...(await state.provider.versions(id)) });
    if (stores.size > 0) opened = new BareStores(backend, state, stores, source.warn);
    return opened;
  } finally {
    if (opened === undefined) await state[Symbol.asyncDispose]();
  }
};

/** Each store goes at its own pace. Batch N is a store's version N + 1, or its latest if it has not got that far. */
class BareStores implements OpenedCheckpoint {
  readonly format = 'statekeep-stores';
  readonly batches: readonly number[];
  private readonly all: readonly Versions[];

  constructor(
    private readonly backend: string,
    private readonly state: StateReader,
    private readonly stores: ReadonlyMap<string, Versions>,
    private readonly warn: (message: string) => void,
  ) {
    this.all = [...stores.values()];
    const first = highest(this.all.map(({ earliest }) => earliest - 1));
    const last = highest(this.all.map(({ latest }) => latest - 1));
    this.batches = Array.from({ length: last - first + 1 }, (_, i) => first + i);
  }

  describe(batch = Infinity): Promise<CheckpointLayout> {
    const versionOf = (store: Versions) => versionAt(store, batch).version;
    const [version, ...others] = new Set(this.all.map(versionOf));
    const operators = [...new Set(this.all.map(({ id }) => id.operatorId))].map((operatorId) => {
      const stores = this.all.filter(({ id }) => id.operatorId === operatorId);
      const versions = new Map(stores.map((store) => [store.id.partitionId, versionOf(store)]));
      const unknown = { keySchema: undefined, valueSchema: undefined, keyShape: undefined, valueShape: undefined };
      return {
        id: operatorId,
        name: 'unknown',
        partitions: highest([...versions.keys()]) + 1,
        stores: [...new Set(stores.map(({ id }) => id.storeName))].map((name) => ({
          name,
          ...unknown,
          undescribed: true,
        })),
        details: { versions: [...versions].map((pair) => pair.join(': ')).join(', ') },
      };
    });
    const stateVersion = others.length === 0 ? version : undefined;
    return Promise.resolve({ backend: this.backend, stateVersion, operators, details: {} });
  }

  measure(batch: number, part: Part) {
    return this.state.measure(this.stored(batch, part));
  }

  async *read(batch: number, part: Part, keys: KeyFilter = {}) {
    const stored = this.stored(batch, part);
    if (stored === undefined) return;
    if (await this.state.mayHaveItems(stored)) yield* this.state.items(stored, undefined, readable, keys);
    else yield* this.state.find(stored, keys);
  }

  async *changes(batch: number, part: Part) {
    const stored = this.stored(batch, part);
    if (stored?.version !== batch + 1) return;
    yield* (await this.state.mayHaveItems(stored))
      ? this.state.itemChanges(stored, undefined)
      : this.state.changes(stored);
  }

  async verify(progress: ProgressMeter) {
    this.warn(
      "There is no engine's log here, so only the stores are checked. An engine's query cannot go on without one.",
    );
    const latest = this.all.map((store) => versionAt(store, Infinity));
    const problems = await verifyStores(this.state, latest, progress);
    return { problems, lastWholeBatchId: problems.length === 0 ? this.batches.at(-1) : undefined };
  }

  copy(): Promise<never> {
    return Promise.reject(
      invalidArgument(
        "These stores have no engine's log, so a copy could not say where its query stands. Export them with statekeep read.",
      ),
    );
  }

  [Symbol.asyncDispose]() {
    return this.state[Symbol.asyncDispose]();
  }

  private stored(batch: number, part: Part): Stored | undefined {
    const store = this.stores.get(storeLabel(part));
    return store && versionAt(store, batch);
  }
}

function versionAt({ id, latest, itemsAt }: Versions, batch: number): Stored {
  return { id, version: Math.min(batch + 1, latest), now: LONG_AGO, itemsAt };
}

function highest(numbers: readonly number[]): number {
  return numbers.reduce((a, b) => Math.max(a, b), 0);
}
