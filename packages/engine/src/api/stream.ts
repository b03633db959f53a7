import type { Key } from '@statekeep/core';
import { checkOptionNames, invalidArgument, MAX_TIMER_MS, show } from '@statekeep/core/for-packages';
import { checkFunction, checkInteger, settled } from '../arguments';
import type { StateSchema } from '../metadata/description';
import { Aggregate, type Aggregated, type AggregateOptions, type Aggregators } from '../operators/aggregate';
import type { OperatorOptions } from '../operators/custom-state';
import { dropDuplicates } from '../operators/drop-duplicates';
import { groupsWithState, type GroupState, type GroupsWithStateOptions } from '../operators/groups-with-state';
import { Join, type Joined, type JoinOptions } from '../operators/join';
import { JoinTable, type JoinTableOptions } from '../operators/join-table';
import { mapWithState, type MapState, type MapWithStateOptions } from '../operators/map-with-state';
import { sessionRuleOf, Sessions, type SessionOptions } from '../operators/sessions';
import { TransformWithState, type TransformOptions, type Variables } from '../operators/transform-with-state';
import { updateStateByKey, type UpdateStateByKeyOptions } from '../operators/update-state-by-key';
import { Windows, type Window, type WindowOptions } from '../operators/windows';
import type { StartOptions } from '../query/options';
import type { Query } from '../query/query';
import { startQuery } from '../query/start';
import type { Operator } from '../runtime/operator';
import { describePlan, type Plan } from '../runtime/plan';
import type { Source } from '../source';
import { iterableSource } from '../sources/iterable-source';
import { millisOf, type Duration, type Time } from '../time';
import { PlanBuilder } from './plan-builder';

// These classes hold the types. Below them rows, keys and states are `unknown`, hence the casts to `never`.

const BUILDER = Symbol('builder');

/** Begins a query. An async iterable is read through `iterableSource`, and so cannot be replayed. */
export function stream<T>(source: Source<T> | AsyncIterable<T>): Stream<T> {
  const given = Object(source) as object;
  if (Symbol.asyncIterator in given) return stream(iterableSource(source as AsyncIterable<T>));
  if (!('open' in given && 'name' in given))
    throw invalidArgument(
      `stream needs a source, such as queueSource(batches), or an async iterable, not ${show(source)}.`,
    );
  return new Stream(PlanBuilder.from(source as Source<T>));
}

export interface WatermarkOptions {
  /**
   * A time that is further ahead of the clock than this does not move the watermark. By default that is a week, unless
   * the whole stream lies in the future. `Infinity` believes every time.
   */
  maxAhead?: Duration;
  /** After this long with no rows, the watermark goes along with the other inputs' or, if all are idle, with the clock. */
  idleAfter?: Duration;
}

export interface MapAsyncOptions {
  /** How many calls may be under way at once. 16 by default. */
  concurrency?: number;
  /** How long one attempt may take. 30,000 by default. */
  timeoutMs?: number;
  /** How often a call that fails or times out is tried again, after waits that double from 50 ms. None by default. */
  retries?: number;
}

export interface StateDescription {
  /** The operator's place among the query's stateful operators, and its stores' `operatorId`. */
  readonly id: number;
  /** Its kind, unless it was given a name. */
  readonly name: string;
  readonly kind: string;
  readonly storeNames: readonly string[];
  readonly schema: StateSchema;
}

/** Describes each of a query's stateful operators. It runs nothing. */
export function describeState(query: Stream<unknown>): StateDescription[] {
  return describePlan(planOf(query)).map(({ id, name, kind, stores, schema }) => ({
    id,
    name,
    kind,
    storeNames: stores.map((store) => store.name),
    schema,
  }));
}

/** A stream with no source, for a runner that feeds the plan itself. */
export function unboundStream<T>(): Stream<T> {
  return new Stream(PlanBuilder.from(undefined));
}

export function planOf(query: Stream<unknown>): Plan {
  return builderOf(query).plan;
}

function builderOf(query: Stream<unknown>): PlanBuilder {
  if (!(query instanceof Stream)) throw invalidArgument(`Expected a stream that is not started, not ${show(query)}.`);
  return query[BUILDER];
}

/** Rows on their way to a sink. Each method returns a new stream. Functions must be synchronous, and give the same result in a replay. */
export class Stream<T> {
  /** @internal */
  readonly [BUILDER]: PlanBuilder;

  /** @internal */
  constructor(builder: PlanBuilder) {
    this[BUILDER] = builder;
  }

  map<R>(apply: (row: T) => R): Stream<R> {
    return new Stream(this[BUILDER].addRowStep({ type: 'map', apply: apply as never }));
  }

  filter<R extends T>(keep: (row: T) => row is R): Stream<R>;
  filter(keep: (row: T) => unknown): Stream<T>;
  filter(keep: (row: T) => unknown): Stream<T> {
    return new Stream(this[BUILDER].addRowStep({ type: 'filter', apply: keep as never }));
  }

  flatMap<R>(apply: (row: T) => Iterable<R>): Stream<R> {
    return new Stream(this[BUILDER].addRowStep({ type: 'flatMap', apply: apply as never }));
  }

  /** Calls an asynchronous function for several rows at a time, and keeps their order. `signal` is aborted at a timeout. */
  mapAsync<R>(apply: (row: T, call: { signal: AbortSignal }) => R, options: MapAsyncOptions = {}): Stream<Awaited<R>> {
    if (typeof apply !== 'function') throw invalidArgument(`mapAsync needs a function, not ${show(apply)}.`);
    checkOptionNames('mapAsync', options, ['concurrency', 'timeoutMs', 'retries']);
    const { concurrency = 16, timeoutMs = 30_000, retries = 0 } = options;
    const limits = {
      concurrency: checkInteger('concurrency', concurrency, 1),
      timeoutMs: Math.min(timeoutMs === Infinity ? timeoutMs : millisOf('timeoutMs', timeoutMs, 1), MAX_TIMER_MS),
      retries: checkInteger('retries', retries, 0),
    };
    return new Stream(this[BUILDER].addAsyncStep({ type: 'mapAsync', apply: apply as never, ...limits }));
  }

  /** The rows of this stream and the others. Each keeps its own offsets and watermark, and the lowest watermark is in force. */
  union<U extends Stream<unknown>[]>(...others: U): Stream<T | (U[number] extends Stream<infer R> ? R : never)> {
    return new Stream(this[BUILDER].addUnion(others.map(builderOf)));
  }

  /** Gives each row an event time, which follows it through `map`, `filter` and `flatMap`. Rows may be up to `delay` out of order. */
  withWatermark(eventTime: (row: T) => Time, delay: Duration, options: WatermarkOptions = {}): Stream<T> {
    checkOptionNames('withWatermark', options, ['maxAhead', 'idleAfter']);
    const { maxAhead, idleAfter } = options;
    const idleAfterMs = idleAfter === undefined ? undefined : millisOf('idleAfter', idleAfter, 1);
    const maxAheadMs = maxAhead === undefined || maxAhead === Infinity ? maxAhead : millisOf('maxAhead', maxAhead, 0);
    const delayMs = millisOf("A watermark's delay", delay, 0);
    return new Stream(
      this[BUILDER].addRowStep({ type: 'withWatermark', apply: eventTime as never, delayMs, maxAheadMs, idleAfterMs }),
    );
  }

  groupByKey<K extends Key>(keyOf: (row: T) => K): KeyedStream<K, T> {
    checkFunction('groupByKey', keyOf);
    return new KeyedStream(this[BUILDER], keyOf as never);
  }

  /**
   * Keeps the first row of each key. Under a watermark it drops late rows, and forgets a key once the watermark
   * is past that row's time plus the delay. Without one it remembers a key until its state expires.
   */
  dropDuplicates(keyOf: (row: T) => Key, options: OperatorOptions = {}): Stream<T> {
    const builder = this[BUILDER];
    return new Stream(builder.addOperator(dropDuplicates(keyOf as never, options, builder.delayMs)));
  }

  /** Resolves once the query owns its checkpoint and has its state. Batches then run in the background. */
  start(options: StartOptions<T>): Promise<Query> {
    return startQuery(this[BUILDER].plan, options);
  }
}

export class MapWithStateStream<K, S, R> extends Stream<R> {
  /** @internal */
  constructor(
    mapped: PlanBuilder,
    private readonly snapshots: PlanBuilder,
  ) {
    super(mapped);
  }

  /** Emits the whole state after each batch, in key order, instead of what the function returns. */
  stateSnapshots(): Stream<[K, S]> {
    return new Stream(this.snapshots);
  }
}

/** A function that returns `undefined` emits nothing. */
type Emitted<R> = Exclude<R, undefined>;

export class KeyedStream<K extends Key, T> {
  /** @internal */
  constructor(
    private readonly builder: PlanBuilder,
    private readonly keyOf: (row: unknown) => Key,
  ) {}

  /** Calls the function for each row, in order, and emits what it returns. */
  mapWithState<S, R>(
    call: (key: K, row: T, state: MapState<S>) => R,
    options?: MapWithStateOptions<K, S> & { timeout?: never },
  ): MapWithStateStream<K, S, Emitted<R>>;
  mapWithState<S, R>(
    call: (key: K, row: T | undefined, state: MapState<S>) => R,
    options: MapWithStateOptions<K, S>,
  ): MapWithStateStream<K, S, Emitted<R>>;
  mapWithState(call: unknown, options: object = {}): Stream<unknown> {
    const { mapped, snapshots } = mapWithState(this.keyOf, call as never, options);
    return new MapWithStateStream(this.builder.addOperator(mapped), this.builder.addOperator(snapshots));
  }

  /** Calls the function in every batch for every key that has rows or state, and emits the whole state. `undefined` removes a key. */
  updateStateByKey<S>(
    update: (rows: T[], previous: S | undefined, key: K) => S | undefined,
    options: UpdateStateByKeyOptions<K, S> = {},
  ): Stream<[K, S]> {
    return new Stream(this.builder.addOperator(updateStateByKey(this.keyOf, update as never, options)));
  }

  /** Calls the function once for each key that has rows in the batch, and then for each that has timed out. */
  flatMapGroupsWithState<S, R>(
    call: (key: K, rows: T[], state: GroupState<S>) => Iterable<R> | undefined,
    options: GroupsWithStateOptions<S> = {},
  ): Stream<R> {
    checkFunction('flatMapGroupsWithState', call);
    const operator = groupsWithState(this.keyOf, call as never, options, this.hasWatermark);
    return new Stream(this.builder.addOperator(operator));
  }

  /** `flatMapGroupsWithState` for a function that returns one row, or none. */
  mapGroupsWithState<S, R>(
    call: (key: K, rows: T[], state: GroupState<S>) => R,
    options: GroupsWithStateOptions<S> = {},
  ): Stream<Emitted<R>> {
    checkFunction('mapGroupsWithState', call);
    return this.flatMapGroupsWithState<S, Emitted<R>>((key, rows, state) => {
      const row = settled(call(key, rows, state));
      return row === undefined ? [] : [row as Emitted<R>];
    }, options);
  }

  /** The general operator: asynchronous calls for each key's rows and timers, with any number of variables. */
  transformWithState<V extends Variables, R = unknown>(options: TransformOptions<K, T, V, R>): Stream<R> {
    return new Stream(this.builder.addOperator(new TransformWithState(this.keyOf, options, this.hasWatermark)));
  }

  /** Pairs the rows of two streams that have the same key and are close in event time. Both need a watermark. */
  join<U>(right: KeyedStream<K, U>, options: JoinOptions & { type?: 'inner' }): Stream<Joined<K, T, U>>;
  join<U>(right: KeyedStream<K, U>, options: JoinOptions & { type: 'left' }): Stream<Joined<K, T, U | undefined>>;
  join<U>(right: KeyedStream<K, U>, options: JoinOptions): Stream<Joined<K, T | undefined, U | undefined>>;
  join(right: KeyedStream<K, unknown>, options: JoinOptions): Stream<unknown> {
    checkKeyed('join', right);
    const join = new Join([this.keyOf, right.keyOf], options, [this.hasWatermark, right.hasWatermark]);
    return new Stream(this.builder.addOperator(join, right.builder));
  }

  /** Pairs each row with the latest row of its key in `changes`: as of its event time, if both streams have one. */
  joinTable<C>(changes: KeyedStream<K, C>, options?: JoinTableOptions<C> & { type?: 'inner' }): Stream<Joined<K, T, C>>;
  joinTable<C>(changes: KeyedStream<K, C>, options: JoinTableOptions<C>): Stream<Joined<K, T, C | undefined>>;
  joinTable(changes: KeyedStream<K, unknown>, options: JoinTableOptions<unknown> = {}): Stream<unknown> {
    checkKeyed('joinTable', changes);
    const join = new JoinTable([this.keyOf, changes.keyOf], options, this.hasWatermark && changes.hasWatermark);
    return new Stream(this.builder.addOperator(join, changes.builder));
  }

  aggregate<A extends Aggregators<T>>(outputs: A, options: AggregateOptions = {}): Stream<{ key: K } & Aggregated<A>> {
    return new Stream(this.builder.addOperator(new Aggregate(this.keyOf, undefined, outputs, options)));
  }

  /** Groups by windows of event time as well: tumbling or sliding ones of a `size`, or sessions that end after a `gap`. */
  window(options: WindowOptions<T> | SessionOptions<T>): WindowedStream<K, T> {
    if ((options as Partial<SessionOptions<T>> | undefined)?.gap !== undefined) {
      const rule = sessionRuleOf(options as never, this.hasWatermark);
      return new WindowedStream(this.builder, (...given) => new Sessions(this.keyOf, rule, ...given));
    }
    const windows = new Windows(options as never, this.hasWatermark);
    return new WindowedStream(this.builder, (...given) => new Aggregate(this.keyOf, windows, ...given));
  }

  private get hasWatermark(): boolean {
    return this.builder.delayMs !== undefined;
  }
}

function checkKeyed(method: string, other: unknown): void {
  if (!(other instanceof KeyedStream))
    throw invalidArgument(`${method} needs a keyed stream, not ${other instanceof Stream ? 'one with no key' : show(other)}. Call groupByKey on it.`);
}

export class WindowedStream<K extends Key, T> {
  /** @internal */
  constructor(
    private readonly builder: PlanBuilder,
    private readonly operatorFor: (outputs: Aggregators<unknown>, options: AggregateOptions) => Operator,
  ) {}

  aggregate<A extends Aggregators<T>>(
    outputs: A,
    options: AggregateOptions = {},
  ): Stream<{ key: K; window: Window } & Aggregated<A>> {
    return new Stream(this.builder.addOperator(this.operatorFor(outputs, options)));
  }
}
