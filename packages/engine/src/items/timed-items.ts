import { decodeKey, type TreeSlot } from '@statekeep/core/for-engine';
import type { VariableItem, VariableView } from './variable-view';

// Between what a time index holds and what users see of it.

export type ItemForm = Pick<VariableView, 'kind' | 'codec' | 'fields'>;

export const TIME_INDEX = 'time index';

/** It has no expiry yet. */
export function itemOfSlot({ kind, fields }: ItemForm, key: unknown, { id, value }: TreeSlot): VariableItem {
  const item: VariableItem = { key, ...(fields.includes('time') && { time: (decodeKey(id) as [number])[0] }), value };
  if (kind !== 'joinSide' && kind !== 'table') return item;
  const held = value as readonly unknown[];
  if (held.length === 0) return { ...item, value: null, removed: true };
  return { ...item, value: held[0], ...(fields.includes('matched') && { matched: held[1] as boolean }) };
}

export function slotValueOf({ kind, fields }: ItemForm, { value, matched = false, removed }: VariableItem): unknown {
  if (kind === 'joinSide') return [value, matched || !fields.includes('matched')];
  if (kind === 'table') return removed === true ? [] : [value];
  return kind === 'timers' ? null : value;
}

/** Whether a key may have several items at one time. */
export function sharesTimes({ kind }: ItemForm): boolean {
  return kind === 'joinSide' || kind === 'events';
}
