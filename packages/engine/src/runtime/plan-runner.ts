import type { Bytes, Key, Settings, StateStore, StateStoreProvider } from '@statekeep/core';
import { invalidConfig } from '@statekeep/core/for-packages';
import {
  hasVariables,
  partitionIdsOf,
  STATE_STORE,
  storeLabel,
  storesOf,
  type OperatorDescription,
} from '../metadata/description';
import { settleAll } from '../settle';
import { showTime } from '../time';
import { Warnings } from '../warnings';
import { decodeResults, encodeResults, runAsyncStep } from './async-step';
import { BatchWatermarks } from './batch-watermarks';
import { OperatorBatch } from './operator-batch';
import { PartitionState } from './partition-state';
import { describePlan, type OperatorStep, type Plan, type PlanNode } from './plan';
import { concatenate, runRowStep, type TimedRows } from './row-steps';
import { dueBound, firstScheduled } from './schedule';
import { StepOutputs } from './step-outputs';
import { abortAll, StoreSet, type StateVersion } from './store-set';
import type { Watermark } from './watermark';

/** All that a runner needs in order to go on from between two batches. It is JSON, for the caller to keep. */
export interface QueryPosition extends StateVersion {
  /** One for each `withWatermark`. */
  readonly watermarks: readonly Watermark[];
  /** The last batch left work that was due. Until it is done, run batches with no rows and that batch's time. */
  readonly backlog?: true | undefined;
}

export const FIRST_POSITION: QueryPosition = { version: 0, commitIds: {}, watermarks: [] };

export interface PlanRunnerOptions {
  readonly plan: Plan;
  readonly provider: StateStoreProvider;
  /** Those that the provider was made with. */
  readonly settings: Pick<Settings, 'stateExpirySecs'>;
  /** The partitions that this runner's batches cover, or their number if it covers all. */
  readonly partitions: number | readonly number[];
  /**
   * Asked once a batch for each of an operator's keys. A row's key must be in one of `partitions`.
   * A key of the initial state that is not is left to another runner.
   */
  readonly partitionOf: (key: Key, origin: { operatorId: number; initial: boolean }, bytes?: Bytes) => number;
  /** What its warnings advise, as the end of a sentence. */
  readonly remedies?: { readonly watermark: string };
  /** What `checkCompatible` returned, so that observed schemas go on from the recorded ones. */
  readonly operators?: readonly OperatorDescription[];
}

/** What one batch did in one stateful operator. */
export interface OperatorProgress {
  readonly id: number;
  readonly name: string;
  /** After the batch. A key counts once for each of its open windows, or for each entry that its variables take. */
  readonly numKeys: number;
  readonly updatedKeys: number;
  readonly removedKeys: number;
  readonly expiredKeys: number;
  readonly timedOutKeys: number;
  readonly lateRows: number;
  readonly memoryUsedBytes: number;
}

/** When a batch runs. A replay needs the same. */
export interface BatchMoment {
  readonly time: number;
  /** When this run of the query began to watch its inputs. The time that it was down says nothing of their being idle. */
  readonly watchedSince?: number | undefined;
}

/** A batch that has run, and whose stores are still open. It needs one call of `commit` or `abort`. */
export interface PendingBatch {
  readonly rows: readonly unknown[];
  /** The lowest of the watermarks that it ran under. */
  readonly watermark: number | undefined;
  /** The results of the plan's `recorded` steps. Keep them before a sink sees `rows`, and pass them to a replay. */
  readonly asyncResults: readonly string[];
  /** Where the runner will be after `commit`. */
  readonly position: QueryPosition;
  /** Commits every store, each with `metadata`. If it fails, some may have committed, and the same batch can run again. */
  commit(metadata?: unknown): Promise<OperatorProgress[]>;
  abort(): Promise<void>;
}

/** Runs a plan one batch at a time over some partitions' stores. It knows nothing of sources, sinks and logs. */
export class PlanRunner {
  position = FIRST_POSITION;
  /** With the schemas that have been observed so far. */
  operators: readonly OperatorDescription[];
  private readonly warnings = new Warnings();
  /** The operators that have had a key since this runner was made. */
  private readonly active = new Set<number>();
  private readonly steps: readonly PlanNode<OperatorStep>[];
  private readonly stores: StoreSet;
  private nextSweepAt = Infinity;
  /** By the label of a scheduled store: a time before which it holds nothing. */
  private readonly earliest = new Map<string, number>();

  constructor(private readonly options: PlanRunnerOptions) {
    const { plan, provider, partitions } = options;
    this.operators = options.operators ?? describePlan(plan);
    this.steps = plan.operators;
    const operators = this.steps.map((step) => step.operator);
    this.stores = new StoreSet(provider, operators, storesOf(this.operators, partitions));
  }

  get hasBacklog(): boolean {
    return this.position.backlog === true;
  }

  /** Fences the stores' earlier owners and changes nothing. Check after it that no successor has been fenced by mistake. */
  takeOver(): Promise<void> {
    return this.stores.takeOver();
  }

  release(): Promise<void> {
    return this.stores.release();
  }

  /** Loads the state at a position, also an earlier one. It creates any stores that are missing there, which `position` then shows. */
  async resume(position: QueryPosition, now: number): Promise<void> {
    const completed = { ...position, ...(await this.stores.complete(position, now)) };
    const opened = await this.stores.open(completed, now);
    this.nextSweepAt = firstSweep(await settleAll(opened.values(), (store) => store.metrics()));
    await abortAll(opened);
    this.position = completed;
    this.warnOfShortExpiry();
    this.earliest.clear();
  }

  /** Whether a batch with no rows would fire a timeout, close a window or sweep expired state. It seldom has to read. */
  async isDue({ time: now, watchedSince }: BatchMoment): Promise<boolean> {
    const watermarks = new BatchWatermarks(this.options.plan, {
      ...this.position,
      time: now,
      watchedSince,
      hasInput: false,
    });
    if (this.hasBacklog || this.nextSweepAt <= now || watermarks.lacksActivity) return true;
    const due = await settleAll(this.stores.stores, async (placed) => {
      const step = this.steps[placed.id.operatorId] as PlanNode<OperatorStep>;
      const { schedule } = step.operator;
      if (schedule?.storeName !== placed.id.storeName) return false;
      const bound = dueBound(schedule, now, watermarks.lowest(step.watermarks));
      const from = this.earliest.get(placed.label) ?? -Infinity;
      if (from >= bound) return false;
      await using store = await this.stores.read(placed, this.position, now);
      const first = await firstScheduled(store, schedule, from, this.options.provider.capabilities.ordered);
      this.earliest.set(placed.label, first);
      return first < bound;
    });
    return due.includes(true);
  }

  /** Runs the batch whose id is `position.version`, on the rows of each of the plan's sources. If it throws, nothing has changed. */
  async run(
    inputs: readonly (readonly unknown[])[],
    { time, watchedSince }: BatchMoment,
    asyncResults: readonly string[] = [],
  ): Promise<PendingBatch> {
    const { plan } = this.options;
    if (asyncResults.length > 0 && asyncResults.length !== plan.recorded.length) {
      throw invalidConfig(
        `Batch ${this.position.version} is unfinished, and has the results of ${asyncResults.length} mapAsync steps where the query now has ${plan.recorded.length}. Run the query as it was until that batch is committed, and then change it.`,
      );
    }
    const opened = await this.stores.open(this.position, time);
    try {
      const hasInput = inputs.some(({ length }) => length > 0);
      const run: PlanRun = {
        ...{ inputs, time, opened, operators: [], hasBacklog: false },
        watermarks: new BatchWatermarks(plan, { ...this.position, time, watchedSince, hasInput }),
        asyncResults: [...asyncResults],
      };
      const outputs = new StepOutputs(plan);
      for (const node of plan.nodes) outputs.set(node, await this.runStep(node, outputs.inputsOf(node), run));

      const labels = this.stores.stores.map(({ label }) => label);
      const position = {
        version: this.position.version + 1,
        commitIds: Object.fromEntries(labels.map((label) => [label, storeIn(opened, label).nextCommitId])),
        watermarks: run.watermarks.after(run.hasBacklog),
        ...(run.hasBacklog && { backlog: true as const }),
      };
      return {
        rows: outputs.last.rows,
        watermark: run.watermarks.lowest(plan.watermarks).current ?? undefined,
        asyncResults: run.asyncResults,
        position,
        commit: (metadata) => this.commit(opened, run.operators, position, time, metadata),
        abort: () => abortAll(opened),
      };
    } catch (error) {
      await abortAll(opened);
      throw error;
    }
  }

  private async runStep(node: PlanNode, inputs: TimedRows[], run: PlanRun): Promise<TimedRows> {
    const { plan } = this.options;
    const batchId = this.position.version;
    const [input, ...others] = inputs as [TimedRows, ...TimedRows[]];
    switch (node.type) {
      case 'source':
        return { rows: run.inputs[plan.sources.indexOf(node)] ?? [] };
      case 'union':
        return concatenate(inputs);
      case 'mapAsync': {
        const index = plan.recorded.indexOf(node);
        if (index < 0) return runAsyncStep(node, input, batchId);
        return decodeResults(
          (run.asyncResults[index] ??= encodeResults(await runAsyncStep(node, input, batchId), batchId)),
        );
      }
      case 'operator': {
        const started = this.begin(node, run);
        run.operators.push(started);
        await started.batch.storeInitialState();
        const output = await node.operator.run(input, started.batch, ...others);
        run.hasBacklog ||= started.batch.hasBacklog;
        return output;
      }
      case 'withWatermark': {
        const output = runRowStep(node, input, batchId);
        run.watermarks.see(node, output.times ?? [], (stray) =>
          this.warnOfStray(plan.watermarks.indexOf(node), stray, run.time),
        );
        return output;
      }
      default:
        return runRowStep(node, input, batchId);
    }
  }

  private warnOfStray(index: number, stray: number, now: number): void {
    this.warnings.once(
      `strays in ${index}`,
      () =>
        `The event time ${showTime(stray)} is too far ahead to be believed, so it does not move the watermark. Its row still counts. This was in batch ${this.position.version}, at ${showTime(now)}. If such times are right, raise withWatermark's maxAhead. If not, filter those rows out, since their windows stay open.`,
    );
  }

  private warnOfShortExpiry(): void {
    const { stateExpirySecs } = this.options.settings;
    for (const { id, name } of this.operators) {
      const { keepsStateMs = 0 } = (this.steps[id] as OperatorStep).operator;
      if (stateExpirySecs < 0 || stateExpirySecs * 1000 >= keepsStateMs) continue;
      this.warnings.once(
        `expiry of ${id}`,
        () =>
          `stateExpirySecs is ${stateExpirySecs}, but operator ${id} (${name}) needs a quiet key's state for ${keepsStateMs / 1000} seconds, and frees it by itself then. State that expires sooner is lost to its results. Raise stateExpirySecs, or leave it out.`,
      );
    }
  }

  private begin(step: PlanNode<OperatorStep>, { opened, time, watermarks, hasBacklog: waits }: PlanRun): OperatorRun {
    const operatorId = this.steps.indexOf(step);
    const watermark = watermarks.lowest(step.watermarks);
    const { provider, settings, partitions, partitionOf } = this.options;
    const partitionStates = new Map<number, PartitionState>();
    const scheduled = new Map<string, PartitionState>();
    const expirySecs = step.operator.outlivesExpiry === true && settings.stateExpirySecs >= 0 ? -1 : undefined;
    for (const partitionId of partitionIdsOf(partitions)) {
      const label = (storeName: string) => storeLabel({ operatorId, partitionId, storeName });
      const scheduledIn = label(step.operator.schedule?.storeName ?? STATE_STORE);
      const earliest = this.earliest.get(scheduledIn) ?? -Infinity;
      const stores = new Map(step.operator.description.stores.map(({ name }) => [name, storeIn(opened, label(name))]));
      const partition = new PartitionState(stores, earliest, expirySecs);
      partitionStates.set(partitionId, partition);
      scheduled.set(scheduledIn, partition);
    }
    const batch = new OperatorBatch({
      operator: step.operator,
      description: this.operators[operatorId] as OperatorDescription,
      batchId: this.position.version,
      time,
      watermark: waits ? { ...watermark, current: watermark.previous } : watermark,
      waits,
      restarted: !this.active.has(operatorId),
      warnings: this.warnings,
      watermarkRemedy: this.options.remedies?.watermark ?? 'start over with new state',
      partitionStates,
      partitionOf: (key, initial, bytes) => partitionOf(key, { operatorId, initial }, bytes),
      ordered: provider.capabilities.ordered,
      expirySecs: settings.stateExpirySecs,
    });
    return { batch, scheduled };
  }

  private async commit(
    opened: Opened,
    operators: readonly OperatorRun[],
    position: QueryPosition,
    time: number,
    metadata: unknown,
  ): Promise<OperatorProgress[]> {
    const results = await settleAll(this.stores.stores, async (placed) => ({
      ...placed.id,
      ...(await this.stores.commit(placed, storeIn(opened, placed.label), time, metadata)),
    }));
    this.position = position;
    this.nextSweepAt = firstSweep(results);
    for (const [id, { batch }] of operators.entries()) if (batch.hasKeys) this.active.add(id);
    for (const { scheduled } of operators)
      for (const [label, partition] of scheduled) this.earliest.set(label, partition.earliest);
    this.operators = this.operators.map((old) => ({ ...old, schema: (operators[old.id] as OperatorRun).batch.schema }));

    return this.operators.map(({ id, name, kind }) => {
      const own = results.filter(({ operatorId }) => operatorId === id);
      const state = own.filter(({ storeName }) => (storeName === STATE_STORE) !== hasVariables({ kind }));
      return {
        id,
        name,
        numKeys: state.reduce((sum, store) => sum + store.numKeys, 0),
        ...(operators[id] as OperatorRun).batch.counts,
        expiredKeys: state.reduce((sum, store) => sum + store.expired, 0),
        memoryUsedBytes: own.reduce((sum, store) => sum + store.memoryUsedBytes, 0),
      };
    });
  }
}

type Opened = ReadonlyMap<string, StateStore>;

/** One batch on its way through the plan. */
interface PlanRun {
  readonly inputs: readonly (readonly unknown[])[];
  readonly time: number;
  readonly opened: Opened;
  readonly watermarks: BatchWatermarks;
  readonly asyncResults: string[];
  readonly operators: OperatorRun[];
  /** An operator has left one. Its rows are still to come, so nothing is due in the later ones. */
  hasBacklog: boolean;
}

interface OperatorRun {
  readonly batch: OperatorBatch;
  /** Its partitions, by the label of their scheduled store. */
  readonly scheduled: ReadonlyMap<string, PartitionState>;
}

function storeIn(opened: Opened, label: string): StateStore {
  return opened.get(label) as StateStore;
}

function firstSweep(metrics: readonly { nextSweepAt?: number }[]): number {
  return metrics.reduce((first, { nextSweepAt = Infinity }) => Math.min(first, nextSweepAt), Infinity);
}
