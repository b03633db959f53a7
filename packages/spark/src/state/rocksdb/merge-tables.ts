import { compareKeys, REMOVED, type RawEntry } from '../entry';
import type { TableEntry } from './table-reader';

/** The newest entry of each key in any of the tables, unless that is a tombstone. */
export function* liveEntries(tables: readonly IterableIterator<TableEntry>[]): Generator<RawEntry> {
  let previous: RawEntry | undefined;
  for (const entry of merged(tables)) {
    if (entry.valueAt !== REMOVED && (!previous || compareKeys(previous, entry) !== 0)) yield entry;
    previous = entry;
  }
}

function merged(tables: readonly IterableIterator<TableEntry>[]): IterableIterator<TableEntry> {
  if (tables.length <= 1) return tables[0] ?? [].values();
  const half = tables.length >> 1;
  return mergedPair(merged(tables.slice(0, half)), merged(tables.slice(half)));
}

function* mergedPair(left: IterableIterator<TableEntry>, right: IterableIterator<TableEntry>): Generator<TableEntry> {
  let other = right.next();
  for (const entry of left) {
    for (
      ;
      !other.done && (compareKeys(other.value, entry) || entry.sequence - other.value.sequence) < 0;
      other = right.next()
    )
      yield other.value;
    yield entry;
  }
  for (; !other.done; other = right.next()) yield other.value;
}
