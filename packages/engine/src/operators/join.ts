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
  /** How far the right row's event time may be from the left row's, either way or before and after it. The bounds match too, and one that is left out is 0. */
  within: Duration | { before?: Duration; after?: Duration };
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

const [LEFT_STORE, RIGHT_STORE] = [variableStoreName('left'), variableStoreName('right')];

/** A row that waits for matches, and whether it needs none: it has had one, or is not emitted without. */
type Buffered = readonly [row: unknown, isSettled: boolean];

type SideIndex = TimeIndex<Buffered>;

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
        `A join needs a watermark on both sides, so that it can free their rows, and there is none on the ${lacking.join(' or the ')}. Call withWatermark before groupByKey, and again after an operator that emits no event time, such as transformWithState. Or use joinTable.`,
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

  async onRows(call: KeyCall, lefts: TimedRows, rights: TimedRows): Promise<void> {
    const [left, right] = await indexesOf(call);
    const hasTimer = !(left.isEmpty && right.isEmpty);
    const leftWaits = lefts.rows.length > 0 && (await match(call, this.sides[0], lefts, left, right));
    const rightWaits = rights.rows.length > 0 && (await match(call, this.sides[1], rights, right, left));
    // A row that has nothing more to emit can be freed by the key's present timer, which spares moving that.
    if (!hasTimer || leftWaits || rightWaits) await this.moveTimer(call, left, right);
  }

  async onDue(call: KeyCall, upTo: number): Promise<void> {
    const [[left, right]] = await Promise.all([indexesOf(call), call.timers()]);
    if (!left.isEmpty) await free(call, this.sides[0], left, upTo);
    if (!right.isEmpty) await free(call, this.sides[1], right, upTo);
    await this.moveTimer(call, left, right);
  }

  /** Sets it for the first row that can be freed. */
  private async moveTimer(call: KeyCall, left: SideIndex, right: SideIndex): Promise<void> {
    const leftDue = ((await left.first())?.time ?? Infinity) + this.sides[0].to;
    const rightDue = ((await right.first())?.time ?? Infinity) + this.sides[1].to;
    await (await call.timers()).moveTo(Math.min(leftDue, rightDue));
  }
}

function indexesOf(call: KeyCall): Promise<[SideIndex, SideIndex]> {
  return Promise.all([call.index<Buffered>(LEFT_STORE), call.index<Buffered>(RIGHT_STORE)]);
}

/** Emits the matches of one side's new rows, and keeps the rows. Returns whether any is to be emitted unless it finds one. */
async function match(call: KeyCall, side: Side, input: TimedRows, own: SideIndex, other: SideIndex): Promise<boolean> {
  let waits = false;
  for (const [i, given] of input.rows.entries()) {
    const [row, time] = [copyValue(given), input.times?.[i] as number];
    call.batch.seeItem(given);
    const matches = other.isEmpty ? [] : await other.between(time + side.from, time + side.to);
    for (const found of matches) {
      const [otherRow, isSettled] = found.value;
      call.emit(joined(call.key, side, row, otherRow), Math.max(time, found.time));
      if (!isSettled) await other.replace(found.id, [otherRow, true]);
    }
    const isSettled = matches.length > 0 || !side.emitsUnmatched;
    await own.add(time, [row, isSettled]);
    waits ||= !isSettled;
  }
  return waits;
}

async function free(call: KeyCall, side: Side, own: SideIndex, upTo: number): Promise<void> {
  for (const { id, time, value } of await own.between(-Infinity, upTo - side.to + 1, DUE_PER_KEY)) {
    // By the same sum as the timer's, since a difference could round the other way.
    if (time + side.to > upTo) break;
    const [row, isSettled] = value;
    const deadline = time + Math.max(side.to, 0);
    // After a restart with narrower bounds, the deadline may be one that later operators have passed.
    const isPassed = deadline <= (call.batch.watermark.previous ?? -Infinity);
    if (!isSettled) call.emit(joined(call.key, side, row, undefined), isPassed ? upTo : deadline);
    await own.delete(id);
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
    millisOf(`within.${name}`, Reflect.get(within, name) ?? 0, -MAX_TIME),
  ) as [number, number];
  if (before + after < 0) throw invalidArgument(`No time is within ${show(within)}. The two must add up to 0 or more.`);
  return { before, after };
}
