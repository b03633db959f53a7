import type { Key } from '@statekeep/core';
import { checkOptionNames } from '@statekeep/core/for-packages';
import { checkFunction } from '../arguments';
import type { Operator } from '../runtime/operator';
import { keyedOperator, type OperatorOptions } from './custom-state';

/** A key's state is the time of its first row: the event time under a watermark, else the batch's. */
export function dropDuplicates(
  keyOf: (row: unknown) => Key,
  options: OperatorOptions,
  delayMs: number | undefined,
): Operator {
  checkFunction('dropDuplicates', keyOf);
  checkOptionNames('dropDuplicates', options, ['name']);
  const keyed = keyedOperator('dropDuplicates', options, delayMs === undefined ? undefined : 'eventTime');
  const timeoutFor = (firstSeen: unknown) => (delayMs === undefined ? undefined : (firstSeen as number) + delayMs);

  return {
    ...keyed,
    description: { ...keyed.description, schema: { origin: 'derived', value: 'number' } },
    keepsEventTime: true,
    timeoutFor,
    keepsStateMs: delayMs,
    async run(all, batch) {
      const input = batch.withoutLateRows(all);
      const cells = batch.cellsOf(input.rows, keyOf);
      await batch.load();
      const isFirst = cells.map((cell, i) => {
        if (cell.value !== undefined) return false;
        cell.set(input.times?.[i] ?? batch.time);
        return true;
      });
      for (const cell of cells) cell.timeout = timeoutFor(cell.value);
      const watermark = batch.watermark.current ?? -Infinity;
      const passed = cells.filter(({ timeout = Infinity }) => timeout < watermark);
      for (const cell of [...passed, ...(await batch.timedOut())]) {
        cell.set(undefined);
        cell.timeout = undefined;
      }
      await batch.save();
      return { rows: input.rows.filter((_, i) => isFirst[i]), times: input.times?.filter((_, i) => isFirst[i]) };
    },
  };
}
