import type { Key } from '@statekeep/core';
import { copyKey } from '@statekeep/core/for-engine';
import { checkOptionNames, invalidArgument } from '@statekeep/core/for-packages';
import { checkChoice, settled } from '../arguments';
import { copyRow } from '../runtime/copies';
import type { Operator } from '../runtime/operator';
import type { OperatorBatch } from '../runtime/operator-batch';
import type { Cell } from '../runtime/partition-state';
import { rowsIn } from '../runtime/row-steps';
import type { Clock } from '../runtime/schedule';
import { epochMillisOf, millisOf, type Duration, type Time } from '../time';
import { keyedOperator, STATE_OPTIONS, StateHandle, type State, type StateOptions } from './custom-state';

export interface GroupsWithStateOptions<S> extends StateOptions<S> {
  /** The clock that timeouts follow. `eventTime` needs `withWatermark`, and drops late rows. */
  timeout?: 'processingTime' | 'eventTime';
}

/** Each call starts with the key's timeout cleared. */
export interface GroupState<S> extends State<S> {
  /** Whether this call is for a timeout, and so has no rows. The state stays unless the call removes it. */
  readonly hasTimedOut: boolean;
  /** Times the key out in the first batch whose time is past this batch's plus `duration`. */
  setTimeoutDuration(duration: Duration): void;
  /** Times the key out in the first later batch whose watermark is past `time` plus `extra`. */
  setTimeoutTimestamp(time: Time, extra?: Duration): void;
  /** The batch's time, which a replay repeats. */
  getCurrentProcessingTimeMs(): number;
  /** -Infinity until there is one. */
  getCurrentWatermarkMs(): number;
}

class GroupStateHandle extends StateHandle implements GroupState<unknown> {
  constructor(
    cell: Cell,
    readonly hasTimedOut: boolean,
    batch: OperatorBatch,
    private readonly clock: Clock | undefined,
  ) {
    super(cell, batch);
  }

  setTimeoutDuration(duration: Duration): void {
    this.need('processingTime', 'setTimeoutDuration');
    this.cell.timeout = this.batch.time + millisOf('A timeout', duration, 1);
  }

  setTimeoutTimestamp(time: Time, extra: Duration = 0): void {
    this.need('eventTime', 'setTimeoutTimestamp');
    const timeout = epochMillisOf(time) + millisOf('The time to add', extra, 0);
    if (this.hasTimedOut && timeout <= (this.cell.storedTimeout as number))
      throw invalidArgument('A call for a timeout must set a later one or none, or it would fire for ever.');
    this.cell.timeout = timeout;
  }

  getCurrentProcessingTimeMs(): number {
    return this.batch.time;
  }

  getCurrentWatermarkMs(): number {
    return this.batch.watermark.current ?? -Infinity;
  }

  private need(clock: Clock, method: string): void {
    if (this.clock !== clock) throw invalidArgument(`${method} needs the operator's option { timeout: '${clock}' }.`);
  }
}

export function groupsWithState(
  keyOf: (row: unknown) => Key,
  call: (key: Key, rows: unknown[], state: GroupState<unknown>) => unknown,
  options: GroupsWithStateOptions<unknown>,
  hasWatermark: boolean,
): Operator {
  checkOptionNames('flatMapGroupsWithState', options, [...STATE_OPTIONS, 'timeout']);
  const clock = options.timeout;
  if (clock !== undefined) checkChoice('timeout', clock, ['processingTime', 'eventTime']);
  if (clock === 'eventTime' && !hasWatermark)
    throw invalidArgument('Event-time timeouts need a watermark. Call withWatermark before groupByKey.');

  return {
    ...keyedOperator('flatMapGroupsWithState', options, clock),
    keepsEventTime: false,
    async run(input, batch) {
      const rows: unknown[] = [];
      const visit = (cell: Cell, group: unknown[] | undefined): void => {
        const state = new GroupStateHandle(cell, group === undefined, batch, clock);
        const result = rowsIn(settled(call(copyKey(cell.key), group ?? [], state)) ?? []);
        // A generator goes on to change the state that it has just yielded.
        for (const row of result) rows.push(Array.isArray(result) ? settled(row) : copyRow(settled(row)));
        state.close();
      };

      const cells = batch.group((clock === 'eventTime' ? batch.withoutLateRows(input) : input).rows, keyOf);
      await batch.load();
      batch.eachCell(cells.concat(await batch.timedOut()), (cell) => visit(cell, cell.rows));
      await batch.save();
      return { rows };
    },
  };
}
