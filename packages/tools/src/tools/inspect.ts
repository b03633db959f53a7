import type { VersionInfo } from '@statekeep/core';
import type { Details, Measure, OpenedCheckpoint, OperatorLayout, ProgressMeter } from '../formats/format';
import { openCheckpoint } from './steps/open-checkpoint';
import { checkOptions, progressOf, type BatchOptions } from './steps/options';
import { chooseBatch, chooseParts } from './steps/selection';

/** It is plain JSON, with `null` for what a checkpoint does not have. */
export interface Inspection {
  format: string;
  backend: string;
  lastCommittedBatchId: number | null;
  retainedBatchIds: number[];
  /** The batch that the rest describes. */
  batchId: number | null;
  stateVersion: number | null;
  details: Details;
  /** The query's sources, in order. It is empty where the checkpoint does not record them. */
  inputs: InputInspection[];
  operators: OperatorInspection[];
}

export interface InputInspection {
  /** Its kind. */
  source: string;
  /** What it reads, if it says. */
  origin: string | null;
}

export interface OperatorInspection {
  id: number;
  name: string;
  partitions: number;
  storeNames: string[];
  details: Details;
  stores: StoreInspection[];
}

export interface StoreInspection {
  name: string;
  /** A variable's kind, such as `list`, or `timers`. It is `null` for a store of plain entries. */
  kind: string | null;
  keySchema: string | null;
  valueSchema: string | null;
  /** The entries of the store. A list, a map or a time index takes several, or one for many items. */
  numKeys: number;
  /** The encoded size of the entries. */
  sizeBytes: number;
  expiry: VersionInfo['expiry'] | null;
  partitions: { partition: number; numKeys: number; sizeBytes: number }[];
}

/** Describes a checkpoint's batches, operators and stores. */
export async function inspect(location: string, options: BatchOptions = {}): Promise<Inspection> {
  checkOptions('inspect', options, ['batch']);
  await using checkpoint = await openCheckpoint(location, options);
  const { format, batches } = checkpoint;
  const batch =
    batches.length === 0 && options.batch === undefined ? undefined : chooseBatch(checkpoint, options.batch);
  const layout = await checkpoint.describe(batch);

  const progress = progressOf(options);
  progress.start(
    'Measuring stores',
    sum(layout.operators, ({ partitions, stores }) => partitions * stores.length),
  );
  const operators: OperatorInspection[] = [];
  for (const operator of layout.operators) {
    const { id, name, partitions, details } = operator;
    const stores = await inspectStores(checkpoint, batch, operator, progress);
    operators.push({ id, name, partitions, storeNames: stores.map((store) => store.name), details, stores });
  }
  return {
    format,
    backend: layout.backend,
    lastCommittedBatchId: checkpoint.unconfirmed === true ? null : (batches.at(-1) ?? null),
    retainedBatchIds: [...batches],
    batchId: batch ?? null,
    stateVersion: layout.stateVersion ?? null,
    details: layout.details,
    inputs: (layout.inputs ?? []).map(({ source, origin = null }) => ({ source, origin })),
    operators,
  };
}

async function inspectStores(
  checkpoint: OpenedCheckpoint,
  batch: number | undefined,
  { id, partitions, stores }: OperatorLayout,
  progress: ProgressMeter,
): Promise<StoreInspection[]> {
  const inspected: StoreInspection[] = [];
  for (const { name, variable, keySchema = null, valueSchema = null } of stores) {
    const measures: Measure[] = [];
    for (const part of chooseParts({ operatorId: id, storeName: name, partitions })) {
      measures.push(batch === undefined ? { numKeys: 0, sizeBytes: 0 } : await checkpoint.measure(batch, part));
      progress.advance(1);
    }
    inspected.push({
      ...{ name, kind: variable?.kind ?? null, keySchema, valueSchema },
      numKeys: sum(measures, ({ numKeys }) => numKeys),
      sizeBytes: sum(measures, ({ sizeBytes }) => sizeBytes),
      expiry: measures.find(({ expiry }) => expiry !== undefined)?.expiry ?? null,
      partitions: measures.map(({ numKeys, sizeBytes }, partition) => ({ partition, numKeys, sizeBytes })),
    });
  }
  return inspected;
}

function sum<T>(items: readonly T[], amount: (item: T) => number): number {
  return items.reduce((total, item) => total + amount(item), 0);
}
