import { types } from 'node:util';
import type { Key, KeyedMapState, ListState, ValueState, Variable } from '@statekeep/core';
import { copyKey, Declaration, isPlain, Mutex } from '@statekeep/core/for-engine';
import { checkOptionNames, invalidArgument, show } from '@statekeep/core/for-packages';
import { checkChoice } from '../arguments';
import { variableStoreName } from '../metadata/description';
import { copyRow } from '../runtime/copies';
import type { KeyTimers } from '../runtime/key-timers';
import { callEach, DUE_PER_KEY, runKeyed, type KeyCall, type KeyedProcess } from '../runtime/keyed-process';
import type { Operator } from '../runtime/operator';
import type { OperatorBatch } from '../runtime/operator-batch';
import type { TimedRows } from '../runtime/row-steps';
import { epochMillisOf, showTime, type Time } from '../time';
import { CallScope, SCOPED } from './call-scope';
import { initialStateOf, type OperatorOptions } from './custom-state';
import { keyedProcessOperator } from './keyed-description';

/** By name, what `valueState`, `listState` and `mapState` declare. */
export type Variables = Readonly<Record<string, Variable<unknown>>>;

type HandleOf<V> = V extends Variable<infer S> ? S : never;

/** What each variable of a key starts with: a value, a list's items, or a map's entries. */
export type InitialVariables<V extends Variables> = {
  readonly [N in keyof V]?: HandleOf<V[N]> extends ListState<infer I>
    ? Iterable<I>
    : HandleOf<V[N]> extends KeyedMapState<infer K, infer I>
      ? Iterable<readonly [K, I]>
      : HandleOf<V[N]> extends ValueState<infer I>
        ? I
        : never;
};

/** A key's timers. There is at most one for each time. */
export interface Timers {
  register(time: Time): Promise<void>;
  delete(time: Time): Promise<void>;
  /** In epoch milliseconds, earliest first. */
  list(): Promise<number[]>;
}

/** What one call works with. It can be used until the call's promise settles. */
export interface TransformContext<V extends Variables, R> {
  readonly state: { readonly [N in keyof V]: HandleOf<V[N]> };
  readonly timers: Timers;
  /** Emits the row as it is now. */
  readonly emit: (row: R) => void;
  /** The batch's time, which a replay repeats. */
  readonly now: number;
  /** -Infinity until there is one. */
  readonly watermark: number;
}

export interface TransformOptions<K, T, V extends Variables, R> extends OperatorOptions {
  state?: V;
  /** The clock that timers follow. Without it there are none. `eventTime` needs `withWatermark`, and drops late rows. */
  timeMode?: 'eventTime' | 'processingTime';
  /** Called once in a batch for each key that has rows. */
  onRows(key: K, rows: T[], context: TransformContext<V, R>): unknown;
  /** Called after the batch's rows, for each timer that the clock has reached. */
  onTimer?(key: K, time: number, context: TransformContext<V, R>): unknown;
  /** The state before the first batch. */
  initialState?: Iterable<readonly [K, InitialVariables<V>]>;
  /** Called for each key of `initialState` once its variables are set, for instance to register timers. */
  onInitialState?(key: K, context: TransformContext<V, R>): unknown;
}

type Context = TransformContext<Variables, unknown>;
type Options = TransformOptions<Key, unknown, Variables, unknown>;

const OPTIONS = ['name', 'state', 'timeMode', 'onRows', 'onTimer', 'initialState', 'onInitialState'];

export class TransformWithState implements Operator, KeyedProcess {
  readonly description: Operator['description'];
  readonly schedule: Operator['schedule'];
  readonly keepsEventTime = false;
  private readonly variables: ReadonlyMap<string, Declaration>;
  private readonly initial: NonNullable<Operator['initialState']>;

  constructor(
    private readonly keyOf: (row: unknown) => Key,
    private readonly options: Options,
    hasWatermark: boolean,
  ) {
    checkOptionNames('transformWithState', options, OPTIONS);
    for (const name of ['onRows', 'onTimer', 'onInitialState'] as const)
      checkCallback(name, Reflect.get(options, name));
    const { timeMode } = options;
    if (timeMode !== undefined) checkChoice('timeMode', timeMode, ['eventTime', 'processingTime']);
    if (timeMode === 'eventTime' && !hasWatermark)
      throw invalidArgument("The timeMode 'eventTime' needs a watermark. Call withWatermark before groupByKey.");
    this.variables = checkedVariables(options.state ?? {});
    this.initial = initialStateOf(options.initialState) ?? [];
    for (const [, values] of this.initial) checkOptionNames('An initial state', values, [...this.variables.keys()]);
    const described = [...this.variables].map(
      ([
        name,
        {
          kind,
          options: { codec },
        },
      ]) => ({ name, kind, ...(codec && { codec: codec.name }) }),
    );
    ({ description: this.description, schedule: this.schedule } = keyedProcessOperator(
      'transformWithState',
      options,
      timeMode,
      described,
    ));
  }

  async run(all: TimedRows, batch: OperatorBatch): Promise<TimedRows> {
    const initial = batch.initialCells(this.initial);
    const early = await callEach(batch, [...initial.keys()], (call, cell) =>
      this.onInitialState(call, initial.get(cell) as object),
    );
    const input = this.options.timeMode === 'eventTime' ? batch.withoutLateRows(all) : all;
    const { rows } = await runKeyed(this, batch, { ...input, keyOf: this.keyOf });
    return { rows: [...early.map(({ row }) => row), ...rows] };
  }

  onRows(call: KeyCall, { rows }: TimedRows): Promise<void> {
    return this.invoke(call, undefined, (context) =>
      this.options.onRows(copyKey(call.key), rows as unknown[], context),
    );
  }

  async onDue(call: KeyCall, upTo: number): Promise<void> {
    const timers = await call.timers();
    for (let fired = 0; fired < DUE_PER_KEY; fired++) {
      const time = await timers.first();
      if (time === undefined || time > upTo) return;
      await timers.delete(time);
      await this.invoke(call, time, (context) => this.options.onTimer?.(copyKey(call.key), time, context));
    }
  }

  private onInitialState(call: KeyCall, values: object): Promise<void> {
    return this.invoke(call, undefined, async (context) => {
      for (const [name, value] of Object.entries(values) as [string, unknown][]) {
        const [handle, kind] = [context.state[name], this.variables.get(name)?.kind];
        if (value === undefined) continue;
        if (kind === 'value') await (handle as ValueState<unknown>).update(value);
        else if (typeof value !== 'object' || !(Symbol.iterator in Object(value)))
          throw invalidArgument(
            `The initial state of the ${String(kind)} ${show(name)} must be an iterable, not ${show(value)}.`,
          );
        else if (kind === 'list')
          for (const item of value as Iterable<unknown>) await (handle as ListState<unknown>).append(item);
        else
          for (const [key, item] of value as Iterable<[Key, unknown]>)
            await (handle as KeyedMapState<Key, unknown>).put(key, item);
      }
      await this.options.onInitialState?.(copyKey(call.key), context);
    });
  }

  /** `firing` is the time of the timer that the call is for. */
  private invoke(call: KeyCall, firing: number | undefined, work: (context: Context) => unknown): Promise<void> {
    const { batch, key } = call;
    const scope = new CallScope(
      (item) => batch.seeItem(item),
      (error) => (batch.misuse ??= batch.blame(key, error)),
    );
    const state: Record<string, unknown> = {};
    for (const [name, variable] of this.variables) {
      const inner = variable.of(call.store(variableStoreName(name)), key) as never;
      state[name] = new SCOPED[variable.kind](
        inner,
        scope,
        variable.options.codec === undefined,
        `The variable ${name}`,
      );
    }
    const emit = (row: unknown): void => {
      scope.check('emit');
      refusePending(row, 0);
      call.emit(copyRow(row), firing ?? NaN);
    };
    const timers = new ScopedTimers(call, scope, this.options, firing);
    return scope.call(() =>
      work({ state, timers, emit, now: batch.time, watermark: batch.watermark.current ?? -Infinity }),
    );
  }
}

class ScopedTimers implements Timers {
  private turns: Mutex | undefined;

  constructor(
    private readonly call: KeyCall,
    private readonly scope: CallScope,
    private readonly options: Options,
    private readonly firing: number | undefined,
  ) {}

  register(time: Time): Promise<void> {
    return this.use(() => {
      const millis = epochMillisOf(time);
      if (this.options.onTimer === undefined)
        throw invalidArgument('A timer was registered, but the operator has no onTimer to call. Add one.');
      if (millis <= (this.firing ?? -Infinity))
        throw invalidArgument(
          `The timer for ${showTime(this.firing as number)} can register only later ones, or it might fire for ever.`,
        );
      return (timers) => timers.register(millis);
    });
  }

  delete(time: Time): Promise<void> {
    return this.use(() => {
      const millis = epochMillisOf(time);
      return (timers) => timers.delete(millis);
    });
  }

  list(): Promise<number[]> {
    return this.use(() => (timers) => timers.list());
  }

  /** `prepare` checks the arguments at once, and gives the operation that then waits for its turn. */
  private use<T>(prepare: () => (timers: KeyTimers) => Promise<T>): Promise<T> {
    return this.scope.run('timers', () => {
      if (this.options.timeMode === undefined)
        throw invalidArgument("Timers need the operator's option timeMode, either 'eventTime' or 'processingTime'.");
      const operation = prepare();
      return (this.turns ??= new Mutex()).run(async () => operation(await this.call.timers()));
    });
  }
}

/** A forgotten `await` leaves one near the top of a row, and a sink would write it as `{}`. */
function refusePending(value: unknown, depth: number): void {
  if (typeof value !== 'object' || value === null) return;
  if (types.isPromise(value)) throw invalidArgument('emit was given a promise. Await it, and emit its result.');
  if (Symbol.asyncIterator in value)
    throw invalidArgument('emit was given an async iterable. Read it with for await, and emit its items.');
  if (depth < 3 && (Array.isArray(value) || isPlain(value)))
    for (const part of Object.values(value)) refusePending(part, depth + 1);
}

function checkCallback(name: string, given: unknown): void {
  if (given === undefined && name !== 'onRows') return;
  if (typeof given !== 'function')
    throw invalidArgument(`transformWithState needs a function as ${name}, not ${show(given)}.`);
  if (types.isGeneratorFunction(given)) throw invalidArgument(`${name} cannot be a generator. Call emit for each row.`);
}

function checkedVariables(state: Variables): Map<string, Declaration> {
  return new Map(
    Object.entries(state).map(([name, variable]) => {
      if (!/^[^\p{Cc}]{1,64}$/u.test(name) || name === '__proto__')
        throw invalidArgument(`A variable's name must be a line of up to 64 characters, not ${show(name)}.`);
      if (variable instanceof Declaration) return [name, variable as Declaration];
      throw invalidArgument(
        `The variable ${show(name)} must be a valueState(), listState() or mapState(), not ${show(variable)}.`,
      );
    }),
  );
}
