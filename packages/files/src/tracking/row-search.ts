import { crc32 } from 'node:zlib';
import { StateStoreError } from '@statekeep/core';
import { openReader } from '../readers/read-rows';
import type { FilePosition, ReadContext, FileRow } from '../values/row-reader';
import type { FileRead, FileState } from './offsets';

/** How many rows an edit may have added or removed for the last one that was read to be found again. */
const SEARCHED_ROWS = 1000;

/** The end of a row, and how many rows lead up to it. */
export interface RowEnd {
  position: FilePosition | undefined;
  count: number;
  last?: number | undefined;
}

/** Tells a row by its values, so it outlasts a change of quotes, line ends or encoding. */
function checksumOfRow(row: FileRow): number {
  return crc32(JSON.stringify(row, (_, value: unknown) => (typeof value === 'bigint' ? String(value) : value)));
}

/** The state of a file once it has given `rows` more, which end at `position`. */
export function afterRows(
  state: FileState,
  position: FilePosition | undefined,
  rows: number,
  lastRow: FileRow,
): FileRead {
  return { ...state, position, rows, count: countAfter(state, rows), last: checksumOfRow(lastRow), copyOf: undefined };
}

/** It stays unknown if the offset that began the file had no count. */
export function countAfter(state: FileState | undefined, rows: number): number | undefined {
  return state?.position && state.count === undefined ? undefined : (state?.count ?? 0) + rows;
}

/**
 * In an edited file, finds the row that was the `count`th and had the checksum `last`. If that row itself was edited
 * or removed, the count decides. It stops early at the end of the file, and before a row that cannot be read.
 */
export async function findRow(reading: ReadContext, count: number, last: number | undefined): Promise<RowEnd> {
  let byCount: RowEnd = { position: reading.from, count: 0 };
  let match: RowEnd | undefined;
  for await (const end of rowEnds(reading, count - SEARCHED_ROWS)) {
    if (end.count <= count) byCount = end;
    if (end.count - count >= (match ? count - match.count : SEARCHED_ROWS)) break;
    if (end.last === last) match = end;
  }
  return match ?? byCount;
}

/** The last row of the file or, with `isPast`, the last before the first that is past some place. */
export async function findLast(
  reading: ReadContext,
  isPast?: (end: RowEnd & { line: number }) => boolean,
): Promise<RowEnd> {
  let found: RowEnd = { position: reading.from, count: 0 };
  for await (const end of rowEnds(reading, isPast ? 0 : Infinity)) {
    if (isPast?.(end)) break;
    found = end;
  }
  return found;
}

/** Goes row by row after the first `inBulk`. Nothing of what it reads reaches the source's schema or warnings. */
async function* rowEnds(reading: ReadContext, inBulk: number): AsyncGenerator<RowEnd & { line: number }, void> {
  const settings = { ...reading.settings, warn: () => undefined };
  try {
    const reader = await openReader({ ...reading, settings, schema: reading.schema.copy() });
    for (let count = 0; !reader.ended;) {
      const { rows, lines } = await reader.read(Math.max(1, inBulk - count));
      const row = rows.at(-1);
      count += rows.length;
      if (row) yield { position: reader.position, count, last: checksumOfRow(row), line: lines.at(-1) ?? 0 };
    }
  } catch (error) {
    // The reader that goes on from the last good row reports the bad one.
    if (!(error instanceof StateStoreError) || error.code === 'UNAVAILABLE') throw error;
  }
}
