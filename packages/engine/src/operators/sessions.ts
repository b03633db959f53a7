import type { Key } from '@statekeep/core';
import { copyKey } from '@statekeep/core/for-engine';
import { checkOptionNames, invalidArgument } from '@statekeep/core/for-packages';
import { variableStoreName } from '../metadata/description';
import { inKeyOrder } from '../runtime/key-map';
import { callEach, DUE_PER_KEY, runKeyed, type KeyCall, type KeyedProcess } from '../runtime/keyed-process';
import type { Operator } from '../runtime/operator';
import type { OperatorBatch } from '../runtime/operator-batch';
import type { TimedRows } from '../runtime/row-steps';
import type { ScheduledKey } from '../runtime/schedule';
import type { TimeIndex } from '../runtime/time-index';
import { eventTimeOf, millisOf, type Duration, type Time } from '../time';
import { MICROSECOND, outputModeOf, type AggregateOptions, type Aggregators, type OutputMode } from './aggregate';
import { keyedProcessOperator } from './keyed-description';
import { Outputs } from './outputs';
import { SessionList, type Session, type StoredSession } from './session-list';
import { checkEventTime } from './windows';

export interface SessionOptions<T> {
  /** A session ends this long after its last row. */
  gap: Duration;
  /** For a stream with no watermark, whose sessions never close. */
  eventTime?: (row: T) => Time;
}

interface SessionRule {
  readonly gapMs: number;
  readonly eventTime: ((row: unknown) => Time) | undefined;
}

interface KeyedSession extends Session {
  readonly key: Key;
}

const VARIABLE = { name: 'sessions', kind: 'sessions' } as const;
const STORE = variableStoreName(VARIABLE.name);
/** A key's rows are taken this many at a time, so that an insertion into their list of sessions stays cheap. */
const ROWS_AT_ONCE = 4096;

export function sessionRuleOf(options: SessionOptions<unknown>, hasWatermark: boolean): SessionRule {
  const other = ['size', 'slide', 'offset', 'timeZone'].find((name) => Reflect.get(options, name) !== undefined);
  if (other !== undefined) throw invalidArgument(`A window with a gap is a session, which has no ${other}.`);
  checkOptionNames('window', options, ['gap', 'eventTime']);
  checkEventTime(options.eventTime, hasWatermark);
  return { gapMs: millisOf("A session's gap", options.gap, 1), eventTime: options.eventTime };
}

/** Each key has its sessions in order of time, and a timer at the end of the first. */
export class Sessions implements Operator, KeyedProcess {
  readonly description: Operator['description'];
  readonly schedule: Operator['schedule'];
  readonly keepsEventTime: boolean;
  private readonly outputs: Outputs;
  private readonly mode: OutputMode;

  constructor(
    private readonly keyOf: (row: unknown) => Key,
    private readonly rule: SessionRule,
    aggregators: Aggregators<unknown>,
    options: AggregateOptions,
  ) {
    const canClose = rule.eventTime === undefined;
    this.mode = outputModeOf(options, canClose ? 'append' : 'update', canClose);
    this.outputs = new Outputs(aggregators, false);
    this.outputs.checkMergeable();
    this.keepsEventTime = this.mode === 'append';
    const parameters = { gapMs: rule.gapMs };
    const { description, schedule } = keyedProcessOperator('sessions', options, 'eventTime', [VARIABLE], parameters);
    this.description = { ...description, schema: this.outputs.schema };
    // The timers are kept even if they do not fire, since a restart may change the mode.
    this.schedule = canClose && this.mode !== 'complete' ? schedule : undefined;
  }

  async run(input: TimedRows, batch: OperatorBatch): Promise<TimedRows> {
    const emitted = await runKeyed(this, batch, { ...this.onTime(input, batch), keyOf: this.keyOf });
    const sessions = this.mode === 'complete' ? await this.allSessions(batch) : (emitted.rows as KeyedSession[]);
    const rows: unknown[] = [];
    batch.eachCell(sessions, ({ key, start, end, buffers }) => {
      const window = { start: new Date(start), end: new Date(end) };
      rows.push(this.outputs.report(buffers, { key: copyKey(key), window }));
    });
    return this.keepsEventTime ? { ...emitted, rows } : { rows };
  }

  async onRows(call: KeyCall, { rows, times = [] }: TimedRows): Promise<void> {
    const [index] = await Promise.all([call.index<StoredSession>(STORE), call.timers()]);
    let arrival = (await index.latest(Infinity))?.value.nextArrival ?? 0;
    const changed = new Map<number, Session>();
    for (let from = 0; from < rows.length; from += ROWS_AT_ONCE) {
      const someTimes = times.slice(from, from + ROWS_AT_ONCE);
      const list = new SessionList(this.rule.gapMs, this.outputs);
      await list.load(index, someTimes);
      someTimes.forEach((time, i) => {
        list.add(rows[from + i], time, arrival++);
      });
      const starts = new Set(list.sessions.map(({ start }) => start));
      for (const start of list.storedStarts.filter((one) => !starts.has(one))) {
        await index.delete(start);
        changed.delete(start);
      }
      for (const session of list.sessions) {
        await index.set(session.start, { end: session.end, buffers: session.buffers });
        changed.set(session.start, session);
        call.batch.seeItem(session.buffers);
      }
    }
    const last = await index.latest(Infinity);
    if (last !== undefined) await index.replace(last.id, { ...last.value, nextArrival: arrival });
    await moveTimer(call, index);
    if (this.mode === 'update')
      for (const session of [...changed.values()].sort((a, b) => a.start - b.start)) emit(call, session);
  }

  async onDue(call: KeyCall, upTo: number): Promise<void> {
    const [index] = await Promise.all([call.index<StoredSession>(STORE), call.timers()]);
    for (const { id, time: start, value } of await index.between(-Infinity, upTo, DUE_PER_KEY)) {
      if (value.end > upTo) break;
      if (this.mode === 'append') emit(call, { start, ...value });
      await index.delete(id);
    }
    await moveTimer(call, index);
  }

  /** As in Spark, a row is late when a session of that row alone would have closed. */
  private onTime(input: TimedRows, batch: OperatorBatch): TimedRows {
    const { gapMs, eventTime } = this.rule;
    const closedUpTo = (this.schedule && batch.watermark.previous) ?? -Infinity;
    const rows: unknown[] = [];
    const times: number[] = [];
    batch.eachRow(input.rows, (row, i) => {
      const time = eventTime === undefined ? (input.times?.[i] as number) : eventTimeOf(eventTime(row));
      if (time + gapMs <= closedUpTo) batch.dropLate(time, time + gapMs);
      else {
        rows.push(row);
        times.push(time);
      }
    });
    return { rows, times };
  }

  /** In order of key and time. The scheduled timers name every key that has a session. */
  private async allSessions(batch: OperatorBatch): Promise<KeyedSession[]> {
    const timers = (await batch.wholeState()).map(({ key }) => key as ScheduledKey).filter(([time]) => time !== null);
    const cells = inKeyOrder(timers, ([, key]) => key).map(([, key]) => batch.cell(key));
    const emitted = await callEach(batch, cells, async (call) => {
      const index = await call.index<StoredSession>(STORE);
      for (const { time: start, value } of await index.between(-Infinity, Infinity)) emit(call, { start, ...value });
    });
    return emitted.map(({ row }) => row as KeyedSession);
  }
}

function emit(call: KeyCall, { start, end, buffers }: Session): void {
  call.emit({ key: call.key, start, end, buffers } satisfies KeyedSession, end - MICROSECOND);
}

async function moveTimer(call: KeyCall, index: TimeIndex<StoredSession>): Promise<void> {
  await (await call.timers()).moveTo((await index.first())?.value.end ?? Infinity);
}
