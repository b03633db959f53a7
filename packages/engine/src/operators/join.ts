import type { Key } from '@statekeep/core';
import { copyKey, copyValue } from '@statekeep/core/for-engine';
import { checkOptionNames, invalidArgument, show } from '@statekeep/core/for-packages';
import { checkChoice } from '../arguments';
import { variableStoreName } from '../metadata/description';
import { DUE_PER_KEY, runKeyed, type KeyCall, type KeyedProcess } from '../runtime/keyed-process';
import type { Operator } from '../runtime/operator';
import type { OperatorBatch } from '../runtime/operator-batch';
import type { TimedRows } from '../runtime/row-steps';
import type { TimeIndex } from '../runtime/time-index';
import { MAX_TIME, millisOf, type Duration } from '../time';
import type { OperatorOptions } from './custom-state';
import { keyedProcessOperator } from './keyed-description';

export interface JoinOptions extends OperatorOptions {
  /** How far the right row's event time may be from the left row's, either way or before and after it. The bounds match too. */
  within: Duration | { before: Duration; after: Duration };
  /** `left` also emits each left row that found no match, and `full` each right one too. `inner` by default. */
  type?: 'inner' | 'left' | 'full';
}

/** A side that has no match is `undefined`. */
export interface Joined<K, L, R> {
  key: K;
  left: L;
  right: R;
}

export type KeysOfSides = readonly [left: (row: unknown) => Key, right: (row: unknown) => Key];

export const SIDES = ['left', 'right'] as const;

/** A row that waits for matches, and whether it needs none: it has had one, or is not emitted without. */
type Buffered = readonly [row: unknown, isSettled: boolean];

interface Side {
  readonly name: (typeof SIDES)[number];
  /** A row at time t matches the other side's from t + `from` to t + `to`. */
  readonly from: number;
  readonly to: number;
  readonly emitsUnmatched: boolean;
}

/** Each side keeps its rows by key and time, until the watermark has passed the last time that could match them. */
export class Join implements Operator, KeyedProcess {
  readonly description: Operator['description'];
  readonly schedule: Operator['schedule'];
  readonly keepsEventTime = true;
  private readonly sides: readonly [Side, Side];

  constructor(
    private readonly keysOf: KeysOfSides,
    options: JoinOptions,
    hasWatermark: readonly boolean[],
  ) {
    const lacking = SIDES.filter((_, i) => hasWatermark[i] !== true);
    if (lacking.length > 0) {
      throw invalidArgument(
        `A join needs a watermark on both sides, so that it can free their rows, and there is none on the ${lacking.join(' or the ')}. Call withWatermark before groupByKey, or use joinTable.`,
      );
    }
    checkOptionNames('join', options, ['name', 'within', 'type']);
    const { type = 'inner' } = options;
    checkChoice("A join's type", type, ['inner', 'left', 'full']);
    const { before, after } = boundsOf(options.within);
    this.sides = [
      { name: 'left', from: -before, to: after, emitsUnmatched: type !== 'inner' },
      { name: 'right', from: -after, to: before, emitsUnmatched: type === 'full' },
    ];
    const variables = SIDES.map((name) => ({ name, kind: 'joinSide' as const }));
    ({ description: this.description, schedule: this.schedule } = keyedProcessOperator(
      'join',
      options,
      'eventTime',
      variables,
      { type },
    ));
  }

  run(left: TimedRows, batch: OperatorBatch, right: TimedRows): Promise<TimedRows> {
    const [leftKey, rightKey] = this.keysOf;
    return runKeyed(
      this,
      batch,
      { ...batch.withoutLateRows(left), keyOf: leftKey },
      { ...batch.withoutLateRows(right), keyOf: rightKey },
    );
  }

  onRows(call: KeyCall, ...inputs: TimedRows[]): Promise<void> {
    return this.eachSide(call, async (side, own, other, input) => {
      const { rows, times } = inputs[input] as TimedRows;
      for (const [i, given] of rows.entries()) {
        const [row, time] = [copyValue(given), times?.[i] as number];
        call.batch.seeItem(given);
        const matches = await other.between(time + side.from, time + side.to);
        for (const {
          id,
          time: otherTime,
          value: [match, isSettled],
        } of matches) {
          call.emit(joined(call.key, side, row, match), Math.max(time, otherTime));
          if (!isSettled) await other.replace(id, [match, true]);
        }
        await own.add(time, [row, matches.length > 0 || !side.emitsUnmatched]);
      }
    });
  }

  onDue(call: KeyCall, upTo: number): Promise<void> {
    return this.eachSide(call, async (side, own) => {
      // By the same sum as the timer's, since a difference could round the other way.
      for (const {
        id,
        time,
        value: [row, isSettled],
      } of await own.between(-Infinity, upTo - side.to + 1, DUE_PER_KEY)) {
        if (time + side.to > upTo) break;
        if (!isSettled) call.emit(joined(call.key, side, row, undefined), time + Math.max(side.to, 0));
        await own.delete(id);
      }
    });
  }

  /** Works on the left side and then the right, and sets the timer for the first row that can then be freed. */
  private async eachSide(
    call: KeyCall,
    work: (side: Side, own: TimeIndex<Buffered>, other: TimeIndex<Buffered>, input: number) => Promise<void>,
  ): Promise<void> {
    const [leftSide, rightSide] = this.sides;
    const [left, right, timers] = await Promise.all([
      call.index<Buffered>(variableStoreName('left')),
      call.index<Buffered>(variableStoreName('right')),
      call.timers(),
    ]);
    await work(leftSide, left, right, 0);
    await work(rightSide, right, left, 1);
    const [firstLeft, firstRight] = [await left.first(), await right.first()];
    await timers.moveTo(
      Math.min((firstLeft?.time ?? Infinity) + leftSide.to, (firstRight?.time ?? Infinity) + rightSide.to),
    );
  }
}

function joined(key: Key, { name }: Side, own: unknown, other: unknown): Joined<Key, unknown, unknown> {
  const [left, right] = name === 'left' ? [own, other] : [other, own];
  return { key: copyKey(key), left: copyValue(left), right: copyValue(right) };
}

function boundsOf(within: unknown): { before: number; after: number } {
  if (typeof within !== 'object' || within === null) {
    const millis = millisOf("A join's within", within, 0);
    return { before: millis, after: millis };
  }
  checkOptionNames("A join's within", within, ['before', 'after']);
  const [before, after] = (['before', 'after'] as const).map((name) =>
    millisOf(`within.${name}`, Reflect.get(within, name), -MAX_TIME),
  ) as [number, number];
  if (before + after < 0) throw invalidArgument(`No time is within ${show(within)}. The two must add up to 0 or more.`);
  return { before, after };
}
