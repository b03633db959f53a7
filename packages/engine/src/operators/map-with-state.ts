import type { Key } from '@statekeep/core';
import { copyKey } from '@statekeep/core/for-engine';
import { checkOptionNames, invalidArgument } from '@statekeep/core/for-packages';
import { checkFunction, settled } from '../arguments';
import type { Operator } from '../runtime/operator';
import type { OperatorBatch } from '../runtime/operator-batch';
import type { Cell } from '../runtime/partition-state';
import { millisOf, type Duration } from '../time';
import {
  initialStateOf,
  keyedOperator,
  STATE_OPTIONS,
  StateHandle,
  type State,
  type StateOptions,
} from './custom-state';

export interface MapWithStateOptions<K, S> extends StateOptions<S> {
  /** The state before the first batch. */
  initialState?: Iterable<readonly [K, S]>;
  /** A key that gets no row for longer than this has one last call, with no row, and then loses its state. */
  timeout?: Duration;
}

export interface MapState<S> extends State<S> {
  /** Whether this is the last call for an idle key. Its state can then be read but not updated. */
  isTimingOut(): boolean;
}

class MapStateHandle extends StateHandle implements MapState<unknown> {
  constructor(
    cell: Cell,
    batch: OperatorBatch,
    private readonly timingOut: boolean,
  ) {
    super(cell, batch);
  }

  isTimingOut(): boolean {
    return this.timingOut;
  }

  override update(value: unknown): void {
    if (this.timingOut) throw invalidArgument('A state that is timing out cannot be updated. Check isTimingOut().');
    super.update(value);
  }
}

/** Two forms of one operator: the first emits what the function returns, the second the whole state. */
export function mapWithState(
  keyOf: (row: unknown) => Key,
  call: (key: Key, row: unknown, state: MapState<unknown>) => unknown,
  options: MapWithStateOptions<Key, unknown>,
): { mapped: Operator; snapshots: Operator } {
  checkFunction('mapWithState', call);
  checkOptionNames('mapWithState', options, [...STATE_OPTIONS, 'initialState', 'timeout']);
  const idleMs = options.timeout === undefined ? undefined : millisOf('timeout', options.timeout, 1);
  const timeoutFor = (state: unknown, now: number) =>
    idleMs === undefined || state === undefined ? undefined : now + idleMs;

  const mapped: Operator = {
    ...keyedOperator('mapWithState', options, idleMs === undefined ? undefined : 'processingTime'),
    keepsEventTime: idleMs === undefined,
    initialState: initialStateOf(options.initialState),
    timeoutFor,
    keepsStateMs: idleMs,
    async run(input, batch) {
      const rows: unknown[] = [];
      const times: number[] = [];
      const emits = (cell: Cell, row: unknown, timingOut: boolean): boolean => {
        const state = new MapStateHandle(cell, batch, timingOut);
        const result = settled(call(copyKey(cell.key), row, state));
        state.close();
        if (result !== undefined) rows.push(result);
        return result !== undefined;
      };

      const cells = batch.cellsOf(input.rows, keyOf);
      for (const cell of cells) cell.laterCalls++;
      await batch.load();
      batch.eachCell(cells, (cell, i) => {
        cell.laterCalls--;
        if (emits(cell, input.rows[i], false) && input.times !== undefined) times.push(input.times[i] as number);
        cell.timeout = timeoutFor(cell.value, batch.time);
      });
      batch.eachCell(await batch.timedOut(), (cell) => {
        emits(cell, undefined, true);
        cell.set(undefined);
      });
      await batch.save();
      return { rows, times: mapped.keepsEventTime ? input.times && times : undefined };
    },
  };
  const snapshots: Operator = {
    ...mapped,
    keepsEventTime: false,
    async run(input, batch) {
      await mapped.run(input, batch);
      return { rows: (await batch.wholeState()).map(({ key, value }) => [key, value]) };
    },
  };
  return { mapped, snapshots };
}
