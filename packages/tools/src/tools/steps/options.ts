import { warn, type Config } from '@statekeep/core';
import { checkOptionNames, invalidArgument, show } from '@statekeep/core/for-packages';
import type { ProgressMeter } from '../../formats/format';

/** What every tool takes. */
export interface ToolOptions {
  /** What the checkpoint does not record: secrets, a third-party `providerClass`, or an address that has changed. */
  config?: Config | undefined;
  /** Spark DDL, for a Spark checkpoint that holds no schema. */
  keySchema?: string | undefined;
  valueSchema?: string | undefined;
  /** Spark's name for the operator's kind, such as `stateStoreSave`, where neither checkpoint nor schema tells. */
  operatorName?: string | undefined;
  /** Cancels the tool, which then leaves no target and rejects with the signal's reason. */
  signal?: AbortSignal | undefined;
  onProgress?: ((progress: ToolProgress) => void) | undefined;
  /** By default, warnings go to `process.emitWarning`. */
  onWarning?: ((message: string) => void) | undefined;
}

export interface BatchOptions extends ToolOptions {
  /** By default the last committed one. */
  batch?: number | undefined;
}

export interface StoreOptions {
  /** By default the first. */
  operator?: number | undefined;
  /** A store's or a variable's name. By default `default`, or the only one, or all of an operator's variables. */
  store?: string | undefined;
}

export interface ToolProgress {
  stage: string;
  /** Rows, as a rule. */
  done: number;
  total: number | undefined;
}

export function warnerOf({ onWarning }: ToolOptions): (message: string) => void {
  return onWarning ?? warn;
}

export function progressOf({ onProgress, signal }: ToolOptions): ProgressMeter {
  let current: ToolProgress = { stage: '', done: 0, total: undefined };
  const report = (progress: ToolProgress) => {
    signal?.throwIfAborted();
    current = progress;
    onProgress?.(progress);
  };
  return {
    start: (stage, total) => report({ stage, done: 0, total }),
    advance: (count) => report({ ...current, done: current.done + count }),
  };
}

/** One object of these may serve every tool. The operator tells Spark's format whose the schemas are. */
const COMMON = [
  'config',
  'operator',
  'store',
  'keySchema',
  'valueSchema',
  'operatorName',
  'signal',
  'onProgress',
  'onWarning',
];

export function checkOptions<T extends ToolOptions>(
  tool: string,
  options: T,
  own: readonly (keyof T & string)[],
): void {
  checkOptionNames(tool, options, [...own, ...COMMON]);
}

export function checkWhole(name: string, value: number | undefined, min: number): void {
  if (value === undefined || !Number.isSafeInteger(value) || value < min)
    throw invalidArgument(`${name} must be a whole number from ${min} up, not ${show(value)}.`);
}
