import { types } from 'node:util';
import { PAGE_BYTES } from '@statekeep/core';
import { Budget } from '@statekeep/core/for-packages';

const PAGE_ROWS = 512;
/** What the heap spends on a small value, or on one beyond its contents, roughly. */
const SLOT_BYTES = 16;
/** A transform may return a cycle, which has to get as far as the encoder that refuses it. */
const MAX_DEPTH = 100;

/** The room for one array of decoded rows, whose sizes come from `heapSizeOf`. */
export function pageBudget(rows = PAGE_ROWS): Budget {
  return new Budget(PAGE_BYTES, rows);
}

export async function* inPages<T>(rows: AsyncIterable<T>): AsyncGenerator<T[]> {
  let [page, budget] = [[] as T[], pageBudget()];
  for await (const row of rows) {
    page.push(row);
    budget.spend(heapSizeOf(row));
    if (!budget.spent) continue;
    yield page;
    [page, budget] = [[], pageBudget()];
  }
  if (page.length > 0) yield page;
}

/** An estimate, which stops counting at the size of a page. */
export function heapSizeOf(item: unknown, room = PAGE_BYTES, depth = 0): number {
  if (typeof item === 'string') return SLOT_BYTES + item.length;
  if (typeof item !== 'object' || item === null || depth === MAX_DEPTH) return SLOT_BYTES;
  if (ArrayBuffer.isView(item)) return SLOT_BYTES + item.byteLength;
  let bytes = SLOT_BYTES;
  for (const part of partsOf(item)) if ((bytes += heapSizeOf(part, room - bytes, depth + 1)) >= room) break;
  return bytes;
}

function partsOf(item: object): Iterable<unknown> {
  if (Array.isArray(item)) return item as unknown[];
  const isPlain = Object.getPrototypeOf(item) === Object.prototype;
  return !isPlain && (types.isMap(item) || types.isSet(item)) ? item : Object.values(item);
}
