import type { Bytes } from '../encoding/bytes';
import type { Row } from './backend';

// Whatever goes through a store goes a page at a time. Code that sees sizes as it goes ends a page with a `Budget`.
// Code that has to name a number of rows before it sees them takes that number from a `Pace`.

/** The size that a page aims at. Its last row may take it past that. */
export const PAGE_BYTES = 4 * 1024 * 1024;
/** The most that is read or gathered in one go where sizes are known only afterwards. */
export const MAX_PAGE_BYTES = 4 * PAGE_BYTES;
export const PAGE_ROWS = 4096;
/** What the heap spends on a row beyond its bytes, roughly. */
export const ROW_OVERHEAD = 48;

const MAX_GROWTH = 8;

/** The room on one page. A row is taken for as long as there is any, so even the largest fits on an empty page. */
export class Budget {
  constructor(
    private bytes = PAGE_BYTES,
    private rows = Infinity,
  ) {}

  get spent(): boolean {
    return this.bytes <= 0 || this.rows <= 0;
  }

  spend(bytes: number, rows = 1): void {
    this.bytes -= bytes;
    this.rows -= rows;
  }
}

/** How many rows to ask for, so that rows like the last ones fill a page. */
export class Pace {
  rows: number;

  constructor(
    firstRows: number,
    private readonly maxRows = PAGE_ROWS,
    readonly bytes = PAGE_BYTES,
  ) {
    this.rows = Math.min(firstRows, maxRows);
  }

  /** Learns from a page that has come. */
  saw(rows: number, bytes: number): void {
    const fitting = bytes === 0 ? Infinity : Math.ceil((this.bytes * rows) / bytes);
    this.rows = Math.min(this.rows * MAX_GROWTH, this.maxRows, fitting);
  }
}

function sizeOfKey(key: Bytes): number {
  return key.length;
}

export function sizeOfRow(row: Row): number {
  return row[0].length + (row[1]?.length ?? 0);
}

export function sizeOfRows(rows: readonly Row[]): number {
  let bytes = 0;
  for (const row of rows) bytes += sizeOfRow(row);
  return bytes;
}

export function sizeOfValues(values: readonly (Bytes | undefined)[]): number {
  let bytes = 0;
  for (const value of values) bytes += value?.length ?? 0;
  return bytes;
}

/** The items from `from` on that the budget has room for. */
function pageAt<T>(items: readonly T[], from: number, sizeOf: (item: T) => number, budget: Budget): T[] {
  let to = from;
  while (to < items.length && !budget.spent) budget.spend(sizeOf(items[to++] as T));
  return items.slice(from, to);
}

export function* inPages<T>(items: Iterable<T>, sizeOf: (item: T) => number, maxRows = Infinity): Generator<T[], void> {
  let [page, budget] = [[] as T[], new Budget(PAGE_BYTES, maxRows)];
  for (const item of items) {
    page.push(item);
    budget.spend(sizeOf(item));
    if (!budget.spent) continue;
    yield page;
    [page, budget] = [[], new Budget(PAGE_BYTES, maxRows)];
  }
  if (page.length > 0) yield page;
}

/** The values of the keys from `from` on, as many as one page holds. */
export interface ValuePage {
  readonly from: number;
  readonly values: readonly (Bytes | undefined)[];
}

/** Looks keys up in their order. `read` answers for all the keys that it is given or for the first few, and for one at least. */
export async function* lookUpInPages(
  keys: readonly Bytes[],
  pace: Pace,
  read: (keys: readonly Bytes[]) => Promise<ValuePage['values']>,
): AsyncGenerator<ValuePage> {
  for (let from = 0; from < keys.length;) {
    const values = await read(pageAt(keys, from, sizeOfKey, new Budget(pace.bytes, pace.rows)));
    pace.saw(values.length, sizeOfValues(values));
    yield { from, values };
    from += values.length;
  }
}
