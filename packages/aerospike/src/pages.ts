import { MAX_PAGE_BYTES, PAGE_BYTES } from '@statekeep/core';
import { PARTITIONS, type Cluster, type RecordQuery } from './cluster';
import type { StoredRecord } from './driver';

/** A few empty partitions say little of the others, so a page has at most this many times as many as the last. */
const MAX_GROWTH = 16;

/** A page is a run of partitions. That is several times faster than the client's paging, and can be repeated. */
export interface Span {
  readonly begin: number;
  readonly count: number;
}

export const FIRST_SPAN: Span = { begin: 0, count: 16 };

/** The records of a span, or of a shorter one if they turn out too many to hold, and the span to go on with. */
export async function readSpan(
  cluster: Cluster,
  query: RecordQuery,
  { begin, count }: Span,
): Promise<{ records: StoredRecord[]; next: Span | undefined }> {
  const maxBytes = count > 1 ? MAX_PAGE_BYTES : Infinity;
  const { records, bytes } = await cluster.query(query, begin, count, maxBytes);
  const fitting = Math.ceil(count * Math.min(MAX_GROWTH, PAGE_BYTES / bytes));
  if (bytes > maxBytes) return readSpan(cluster, query, { begin, count: fitting });
  const next = begin + count;
  return {
    records,
    next: next < PARTITIONS ? { begin: next, count: Math.min(fitting, PARTITIONS - next) } : undefined,
  };
}

export async function* pagesOf(cluster: Cluster, query: RecordQuery): AsyncGenerator<StoredRecord[]> {
  for (let span: Span | undefined = FIRST_SPAN; span !== undefined;) {
    const { records, next } = await readSpan(cluster, query, span);
    yield records;
    span = next;
  }
}
