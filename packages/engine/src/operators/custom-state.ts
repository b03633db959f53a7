import type { Codec, Key } from '@statekeep/core';
import { invalidArgument, show } from '@statekeep/core/for-packages';
import { STATE_STORE, TIMER_STORE, type OperatorDescription } from '../metadata/description';
import { checkSchema, type Schema } from '../metadata/schema';
import { bytesOfKey, KeyMap } from '../runtime/key-map';
import type { Operator } from '../runtime/operator';
import type { OperatorBatch } from '../runtime/operator-batch';
import type { Cell } from '../runtime/partition-state';
import { timerSchedule, type Clock } from '../runtime/schedule';

export interface OperatorOptions {
  /** Shown in progress, errors and tools. Once it is recorded, a restart under another name is refused. */
  name?: string;
}

export interface StateOptions<S> extends OperatorOptions {
  /** Recorded instead of an observed schema, so that a restart that expects another shape is refused. */
  schema?: Schema;
  /** For state that is more than plain data, such as an instance of a class. */
  codec?: Codec<S>;
}

export const STATE_OPTIONS = ['name', 'schema', 'codec'];

/** One key's state, during one call. */
export interface State<S> {
  exists(): boolean;
  /** Throws if there is no state. */
  get(): S;
  getOption(): S | undefined;
  /** Call it after changing what `get` returned, too. The value is captured when the function returns. */
  update(value: S): void;
  remove(): void;
}

const UNREAD = Symbol('unread');

/** What a call does to its state counts only if it calls `update` or `remove`, and only when it has returned. */
export class StateHandle implements State<unknown> {
  private open = true;
  private value: unknown = UNREAD;
  private updated = false;

  constructor(
    private readonly target: Cell,
    protected readonly batch: OperatorBatch,
  ) {}

  exists(): boolean {
    const { cell } = this;
    return (this.value === UNREAD ? cell.value : this.value) !== undefined;
  }

  get(): unknown {
    if (!this.exists()) throw invalidArgument('The key has no state. Check exists() first, or use getOption().');
    return this.getOption();
  }

  getOption(): unknown {
    const { cell } = this;
    if (this.value === UNREAD) this.value = this.batch.lend(cell);
    return this.value;
  }

  update(value: unknown): void {
    if (value === undefined) throw invalidArgument('undefined cannot be a state. Call remove() instead.');
    this.set(value);
  }

  remove(): void {
    this.set(undefined);
  }

  close(): void {
    this.open = false;
    if (this.updated) this.batch.keep(this.target, this.value);
  }

  private set(value: unknown): void {
    this.checkOpen();
    this.value = value;
    this.updated = true;
  }

  private checkOpen(): void {
    if (!this.open) throw invalidArgument('A state was used after its call had returned. Use it synchronously.');
  }

  protected get cell(): Cell {
    this.checkOpen();
    return this.target;
  }
}

export function nameOf(kind: string, { name = kind }: OperatorOptions): string {
  if (typeof name !== 'string' || !/^\P{Cc}+$/u.test(name))
    throw invalidArgument(`An operator's name must be a line of text, not ${show(name)}.`);
  return name;
}

/** The parts that the operators with one state for each key have in common. */
export function keyedOperator(
  kind: OperatorDescription['kind'],
  options: StateOptions<unknown>,
  clock: Clock | undefined,
): Pick<Operator, 'description' | 'codec' | 'schedule'> {
  const { schema, codec } = options;
  if (schema !== undefined) checkSchema(schema);
  const state = { name: STATE_STORE, derived: false, ...(codec && { valueCodec: codec.name }) };
  return {
    description: {
      name: nameOf(kind, options),
      kind,
      parameters: clock === undefined ? {} : { timeout: clock },
      schema: schema === undefined ? { origin: 'observed' } : { origin: 'declared', value: schema },
      stores: clock === undefined ? [state] : [state, TIMER_STORE],
    },
    codec,
    schedule: clock && timerSchedule(clock),
  };
}

/** Reads the pairs once, because a plan may run many times and an iterator cannot. */
export function initialStateOf(pairs: Iterable<readonly [Key, unknown]> | undefined): Operator['initialState'] {
  if (pairs === undefined) return undefined;
  const malformed = (what: unknown) => invalidArgument(`initialState takes [key, state] pairs, not ${show(what)}.`);
  if (!(Symbol.iterator in Object(pairs))) throw malformed(pairs);
  const seen = new KeyMap(() => ({ times: 0 }));
  return Array.from(pairs, (pair) => {
    if (!Array.isArray(pair) || pair[1] === undefined) throw malformed(pair);
    bytesOfKey(pair[0]);
    if (++seen.obtain(pair[0]).times > 1)
      throw invalidArgument(`initialState has the key ${show(pair[0])} twice. Keep one.`);
    return pair;
  });
}
