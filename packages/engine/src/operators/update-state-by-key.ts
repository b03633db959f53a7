import { msgpackCodec, type Key } from '@statekeep/core';
import { copyKey } from '@statekeep/core/for-engine';
import { checkOptionNames } from '@statekeep/core/for-packages';
import { checkFunction, settled } from '../arguments';
import type { Operator } from '../runtime/operator';
import { initialStateOf, keyedOperator, STATE_OPTIONS, type StateOptions } from './custom-state';

export interface UpdateStateByKeyOptions<K, S> extends StateOptions<S> {
  /** The state before the first batch. */
  initialState?: Iterable<readonly [K, S]>;
}

export function updateStateByKey(
  keyOf: (row: unknown) => Key,
  update: (rows: unknown[], previous: unknown, key: Key) => unknown,
  options: UpdateStateByKeyOptions<Key, unknown>,
): Operator {
  checkFunction('updateStateByKey', update);
  checkOptionNames('updateStateByKey', options, [...STATE_OPTIONS, 'initialState']);
  const codec = options.codec ?? msgpackCodec;

  return {
    ...keyedOperator('updateStateByKey', options, undefined),
    keepsEventTime: false,
    initialState: initialStateOf(options.initialState),
    async run(input, batch) {
      batch.group(input.rows, keyOf);
      const rows: unknown[] = [];
      batch.eachCell(await batch.loadAll(), (cell) => {
        const group = cell.rows;
        // Most idle keys do not change and need no write. Only their bytes tell, as the function may change a state in place.
        const before = group === undefined ? Buffer.from(codec.encode(cell.value)) : undefined;
        const next = settled(update(group ?? [], cell.value, copyKey(cell.key)));
        if (group !== undefined) cell.touchedAt = undefined;
        if (next !== undefined && before?.equals(codec.encode(next)) === true) cell.value = next;
        else batch.keep(cell, next);
        if (cell.value !== undefined) rows.push([cell.key, cell.value]);
      });
      await batch.save();
      return { rows };
    },
  };
}
