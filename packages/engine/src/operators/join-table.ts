import { copyKey, copyValue } from '@statekeep/core/for-engine';
import { checkOptionNames } from '@statekeep/core/for-packages';
import { checkChoice, checkFunction, settled } from '../arguments';
import { variableStoreName } from '../metadata/description';
import { DUE_PER_KEY, runKeyed, type KeyCall, type KeyedProcess } from '../runtime/keyed-process';
import type { Operator } from '../runtime/operator';
import type { OperatorBatch } from '../runtime/operator-batch';
import type { TimedRows } from '../runtime/row-steps';
import type { TimeIndex } from '../runtime/time-index';
import type { OperatorOptions } from './custom-state';
import { SIDES, type KeysOfSides } from './join';
import { keyedProcessOperator } from './keyed-description';

export interface JoinTableOptions<C> extends OperatorOptions {
  /** `left` also emits each event whose key has no row. `inner` by default. */
  type?: 'inner' | 'left';
  /** Whether a change takes its key out of the table. */
  isRemoval?: (change: C) => boolean;
}

/** A version of a key's row, or none for a removal. */
type Version = readonly [row?: unknown];

/**
 * With event times on both sides, an event waits until the watermark has reached it, and the table keeps the versions that
 * a later event could meet. Without, the table has one version, and a batch's changes come before its events.
 */
export class JoinTable implements Operator, KeyedProcess {
  readonly description: Operator['description'];
  readonly schedule: Operator['schedule'];
  readonly keepsEventTime = true;

  constructor(
    private readonly keysOf: KeysOfSides,
    private readonly options: JoinTableOptions<unknown>,
    private readonly byEventTime: boolean,
  ) {
    checkOptionNames('joinTable', options, ['name', 'type', 'isRemoval']);
    checkChoice("A table join's type", options.type ?? 'inner', ['inner', 'left']);
    if (options.isRemoval !== undefined) checkFunction('isRemoval', options.isRemoval);
    const [left, right] = SIDES;
    const variables = [
      ...(byEventTime ? [{ name: left, kind: 'events' as const }] : []),
      { name: right, kind: 'table' as const },
    ];
    const [clock, asOf] = byEventTime ? (['eventTime', 'eventTime'] as const) : [undefined, 'arrival'];
    ({ description: this.description, schedule: this.schedule } = keyedProcessOperator(
      'joinTable',
      options,
      clock,
      variables,
      { asOf },
    ));
  }

  /** A late change is not dropped, because it holds for the events that are still to come. */
  async run(events: TimedRows, batch: OperatorBatch, changes: TimedRows): Promise<TimedRows> {
    const [eventKey, changeKey] = this.keysOf;
    const onTime = this.byEventTime ? batch.withoutLateRows(events) : events;
    const { rows, times } = await runKeyed(
      this,
      batch,
      { ...onTime, keyOf: eventKey },
      { ...changes, keyOf: changeKey },
    );
    return { rows, times: events.times && times };
  }

  async onRows(call: KeyCall, events: TimedRows, changes: TimedRows): Promise<void> {
    const versions = changes.rows.map((row): Version => {
      call.batch.seeItem(row);
      return settled(this.options.isRemoval?.(row)) ? [] : [copyValue(row)];
    });
    if (this.byEventTime) {
      return this.withSides(call, async (waiting, table) => {
        for (const [i, version] of versions.entries()) await table.set(changes.times?.[i] as number, version);
        for (const [i, row] of events.rows.entries()) await waiting.add(events.times?.[i] as number, copyValue(row));
      });
    }
    const table = await tableOf(call);
    const version = versions.at(-1) ?? (await table.first())?.value;
    if (versions.length > 0) await (version?.length === 1 ? table.set(-Infinity, version) : table.delete(-Infinity));
    for (const [i, row] of events.rows.entries()) this.meet(call, row, events.times?.[i] as number, version);
  }

  onDue(call: KeyCall, upTo: number): Promise<void> {
    return this.withSides(call, async (waiting, table) => {
      for (const { id, time, value } of await waiting.between(-Infinity, upTo, DUE_PER_KEY)) {
        this.meet(call, value, time, (await table.latest(time))?.value);
        await waiting.delete(id);
      }
      if (((await waiting.first())?.time ?? Infinity) <= upTo) return;
      const past = await table.between(-Infinity, upTo, DUE_PER_KEY);
      for (const { id, value } of past) if (id !== past.at(-1)?.id || value.length === 0) await table.delete(id);
    });
  }

  private meet(call: KeyCall, event: unknown, time: number, version: Version = []): void {
    if (version.length > 0 || this.options.type === 'left')
      call.emit({ key: copyKey(call.key), left: event, right: copyValue(version[0]) }, time);
  }

  /** Afterwards it sets the timer for the first event, or for when the oldest version can go. */
  private async withSides(
    call: KeyCall,
    work: (waiting: TimeIndex<unknown>, table: TimeIndex<Version>) => Promise<void>,
  ): Promise<void> {
    const [waiting, table, timers] = await Promise.all([
      call.index(variableStoreName('left')),
      tableOf(call),
      call.timers(),
    ]);
    await work(waiting, table);
    const [oldest, next] = await table.between(-Infinity, Infinity, 2);
    const obsoleteAt = (oldest?.value.length === 0 ? oldest : next)?.time;
    await timers.moveTo(Math.min((await waiting.first())?.time ?? Infinity, obsoleteAt ?? Infinity));
  }
}

function tableOf(call: KeyCall): Promise<TimeIndex<Version>> {
  return call.index<Version>(variableStoreName('right'), true);
}
