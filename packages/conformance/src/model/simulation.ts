import assert from 'node:assert/strict';
import type { Entry, Key, ReadStateStore, StateStoreProvider, StoreId } from '@statekeep/core';
import { assertChanges, assertNumKeys, assertRejects, tolerating } from '../harness/assertions';
import { collect, startCollecting, streamOf } from '../harness/steps';
import type { Trial } from '../harness/trial';
import { ExpectedContents } from './contents';
import { KEYS, type HistoryStep, type Policy, type RandomHistory } from './history';
import { Lineage, type ModelVersion } from './lineage';
import { ModelledStore } from './modelled-store';

interface OpenReader {
  readonly store: ReadStateStore;
  readonly version: ModelVersion;
  /** The time that it was opened with. */
  readonly now: number;
  /** Finishes an iteration that began when it was opened. */
  iteration: (() => Promise<[Key, unknown][]>) | undefined;
}

/** Plays one history on a store, and holds every answer to the model. */
export class Simulation {
  private readonly lineage: Lineage;
  private policy: Policy;
  private readers: OpenReader[] = [];
  private lastValue = 0;

  private constructor(
    private readonly trial: Trial,
    private readonly id: StoreId,
    private readonly history: RandomHistory,
    private writer: StateStoreProvider,
    /** Another provider, whose own settings must not matter. It is the writer if that is not durable. */
    private readonly observer: StateStoreProvider,
  ) {
    this.lineage = new Lineage(history.minBatchesToRetain);
    this.policy = history.policy;
  }

  static async play(trial: Trial, id: StoreId, history: RandomHistory): Promise<void> {
    trial.at(0);
    const writer = await trial.open({ ...history.policy, minBatchesToRetain: history.minBatchesToRetain });
    const simulation = new Simulation(trial, id, history, writer, trial.durable ? trial.provider : writer);
    try {
      for (const step of history.steps) await simulation.take(step);
      await simulation.useReaders();
      for (let back = 0; back <= history.minBatchesToRetain; back++) await simulation.read(back);
    } finally {
      await simulation.writer.close();
      await trial.provider.release(id);
    }
  }

  private async take(step: HistoryStep): Promise<void> {
    switch (step.step) {
      case 'batch':
        return this.batch(step);
      case 'wait':
        this.trial.now += step.millis;
        return;
      case 'read':
        return this.read(step.back);
      case 'openReader':
        return this.openReader(step.back);
      case 'useReaders':
        return this.useReaders();
      case 'changes':
        return this.changes(step.back);
      case 'maintain':
        return this.writer.doMaintenance();
      case 'reopen':
      case 'takeOver':
        return this.trial.durable ? this.replaceWriter(step.step === 'takeOver', step.policy) : this.release();
      case 'restore':
        return this.restore(step.version);
      case 'drop':
        this.lineage.drop();
        return this.writer.drop(this.id);
    }
  }

  private async batch({ back, fixedTime, calls, end }: Extract<HistoryStep, { step: 'batch' }>): Promise<void> {
    const { trial, writer } = this;
    const [number, expected] = this.lineage.back(back);
    const openedAt = trial.now;
    const options = { rewind: back > 0, ...(fixedTime && { now: openedAt }) };
    const store = await this.ifRetained(expected, writer.getStore(this.id, back > 0 ? number : undefined, options));
    if (store === undefined) return;
    const base = await identified(store, expected);

    const contents = base.number === 0 ? new ExpectedContents(this.policy) : base.contents.under(this.policy, openedAt);
    const batch = new ModelledStore(store, base, contents, {
      ordered: writer.capabilities.ordered,
      now: () => (fixedTime ? openedAt : trial.now),
      nextValue: () => ++this.lastValue,
    });
    for (const call of calls) {
      if (call.call !== 'wait') await batch.make(call);
      // A change of policy may be dated at the opening or at the commit, so the two are kept at one time.
      else if (fixedTime || contents.since === base.contents.since) trial.now += call.millis;
    }
    if (end === 'commit') this.lineage.add(await batch.commit());
    else await (end === 'abort' ? store.abort() : this.release());
  }

  private async read(back: number): Promise<void> {
    assert.equal((await this.observer.versions(this.id)).latest, this.lineage.latest.number);
    const [number, version] = this.lineage.back(back);
    await using store = await this.ifRetained(version, this.observer.getReadStore(this.id, number));
    if (store === undefined) return;
    const { contents } = await identified(store, version);
    await this.assertContents(store, contents, this.trial.now, collect(store.iterator()));
  }

  private async openReader(back: number): Promise<void> {
    const [number, version] = this.lineage.back(back);
    const { now } = this.trial;
    const store = await this.ifRetained(version, this.observer.getReadStore(this.id, number, { now }));
    if (store === undefined) return;
    const iteration = await this.ifRetained(version, startCollecting(store.iterator()));
    this.readers.push({ store, version: await identified(store, version), now, iteration });
  }

  private async useReaders(): Promise<void> {
    for (const reader of this.readers) {
      const { store, version, now } = reader;
      const entries = reader.iteration?.() ?? collect(store.iterator());
      reader.iteration = undefined;
      await this.ifRetained(version, this.assertContents(store, version.contents, now, entries));
    }
  }

  private async changes(back: number): Promise<void> {
    const span = Array.from({ length: back + 1 }, (_, i) => this.lineage.back(back - i)[1]);
    const versions = span.slice(span.findLastIndex((version) => version?.changes === undefined) + 1);
    const [first] = versions;
    if (first === undefined) return;
    const changes = await this.ifRetained(first, collect(this.observer.changes(this.id, first.number)));
    if (changes !== undefined)
      assertChanges(
        changes,
        versions.flatMap((version) => version?.changes ?? []),
      );
  }

  private async replaceWriter(byForce: boolean, policy = this.policy): Promise<void> {
    const old = this.writer;
    const stale = byForce ? await old.getStore(this.id) : undefined;
    await stale?.putMany(KEYS.map((key) => [key, 'stale']));
    if (stale === undefined) await old.close();
    this.policy = policy;
    this.writer = await this.trial.open({ ...policy, minBatchesToRetain: this.history.minBatchesToRetain });
    if (stale === undefined) return;
    await (await this.writer.getStore(this.id)).abort();
    await assertRejects(stale.commit(), 'FENCED', "The earlier owner's commit");
    await old.close();
  }

  private async release(): Promise<void> {
    await this.writer.release(this.id);
    if (this.observer === this.writer) this.readers = [];
  }

  /** Drops the store, and puts the model's latest entries back as another version, as loading a savepoint would. */
  private async restore(number: number): Promise<void> {
    const contents = new ExpectedContents(this.policy);
    const entries: Entry<Key, number>[] = [];
    for (const [place, item] of this.lineage.latest.contents.items) {
      const { value, touchedAt, expirySecs } = item;
      contents.put(place, value, touchedAt, expirySecs);
      if (contents.items.has(place))
        entries.push({ key: KEYS[place] as Key, value, touchedAt, ...(expirySecs !== undefined && { expirySecs }) });
    }
    const labels = { commitId: `restored-${++this.lastValue}`, metadata: this.lastValue };
    await this.take({ step: 'drop' });
    await this.writer.restore(this.id, number, streamOf(entries), labels);
    this.lineage.add({ number, contents, ...labels });
  }

  private async assertContents(
    store: ReadStateStore,
    contents: ExpectedContents,
    now: number,
    entries: Promise<[Key, unknown][]>,
  ): Promise<void> {
    contents.assertIteration(await entries, now, Number(this.observer.capabilities.ordered));
    const values = await store.getMany(KEYS);
    for (const place of KEYS.keys()) contents.assertValue(place, values[place], now);
  }

  /** The result of a call, or `undefined` if it finds no version and the contract allows that. */
  private ifRetained<T>(version: ModelVersion | undefined, call: Promise<T>): Promise<T | undefined> {
    return this.lineage.guarantees(version) ? call : tolerating(call, 'VERSION_NOT_FOUND');
  }
}

/** Checks that a store which has opened is the version that the model has under its number. */
async function identified(store: ReadStateStore, version: ModelVersion | undefined): Promise<ModelVersion> {
  assert.ok(version !== undefined, `Version ${store.version} opened, and was never made.`);
  assert.equal(store.version, version.number);
  assert.deepEqual(store.metadata, version.metadata);
  if (version.commitId !== undefined) assert.equal(store.commitId, version.commitId);
  await assertNumKeys(store, version.contents.items.size);
  return version;
}
