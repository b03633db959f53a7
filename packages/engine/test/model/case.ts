import type { Config, Key } from '@statekeep/core';
import type { Stream } from '@statekeep/engine';

export interface Event {
  /** No other event of any input has it. */
  id: string;
  key: Key;
  value: number;
  time: number;
}

/** What a model knows of a batch. `late` is the watermark of the batch before. */
export interface Moment {
  batchId: number;
  now: number;
  watermark: number;
  late: number;
  /** The batch's rows from the second input. */
  others: Event[];
}

/** A model's entry. `stored` is what the operator's store must hold, where that is the user's own state. */
export interface Held {
  key: Key;
  stored?: unknown;
  timeout?: number;
  touchedAt?: number;
  start?: number;
  values?: number[];
  event?: Event;
  /** The store in whose time index the entry must be, for as long as it must. */
  index?: string;
  /** The store in which it may still be after that. */
  lingersIn?: string;
  batchId?: number;
}

export type Model = (state: Map<string, Held>, events: Event[], moment: Moment) => unknown[];

export interface InputRule {
  /** Whether its source has `merge`. */
  merges?: boolean;
  /** The query gives it no event times, so it is never held back. */
  untimed?: boolean;
  /** The query's `idleAfter` for it. */
  idleAfter?: number;
  /** It gives its first two batches, and then nothing until the query has come to this batch id. */
  pausesUntil?: number;
}

export interface Case {
  name: string;
  config?: Config;
  /** By default one, whose source has `merge`. */
  inputs?: InputRule[];
  /** Whether it has a `mapAsync` whose results are logged. */
  logsResults?: boolean;
  /** The first operator's stores whose time indexes the model's entries name. */
  indexes?: string[];
  query(events: Stream<Event>, others: Stream<Event>): Stream<unknown>;
  model: Model;
}

export const DELAY = 15;
export const GAP = 12;
export const EXPIRY = 30;

export const inputsOf = ({ inputs = [{ merges: true }] }: Case): InputRule[] => inputs;
export const hasBatch = (batches: Event[][], { pausesUntil = 0 }: InputRule, next: number, batchId: number) =>
  next < batches.length && (next < 2 || batchId >= pausesUntil);

export const id = (key: unknown) => JSON.stringify(key);
export const total = (values: number[]) => values.reduce((a, b) => a + b, 0);
export const valuesOf = (events: Event[]) => events.map((event) => event.value);
export const byKey = (events: Stream<Event>) => events.groupByKey((event) => event.key);
export const timed = (events: Stream<Event>, idleAfter?: number) =>
  events.withWatermark((event) => event.time, DELAY, { idleAfter });

export function groups(events: Event[]): [Key, Event[]][] {
  const keys = new Map(events.map(({ key }) => [id(key), key]));
  return [...keys].map(([name, key]) => [key, events.filter((event) => id(event.key) === name)]);
}

export function take(state: Map<string, Held>, due: (held: Held) => boolean): Held[] {
  return [...state].filter(([name, held]) => due(held) && state.delete(name)).map(([, held]) => held);
}
