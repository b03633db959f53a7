import { PARTITIONS, type Cluster, type Query } from './cluster';
import type { StoredRecord } from './driver';
import { sizeOf } from './layout';

const PAGE_RECORDS = 8192;
const PAGE_BYTES = 8 * 1024 * 1024;
/** A few empty partitions say little of the others, so a page has at most this many times as many as the last. */
const MAX_GROWTH = 16;

/** A page is a run of partitions. That is several times faster than the client's paging, and can be repeated. */
export interface Span {
  readonly begin: number;
  readonly count: number;
}

export const FIRST_SPAN: Span = { begin: 0, count: 16 };

export function spanAfter({ begin, count }: Span, records: readonly StoredRecord[]): Span | undefined {
  const next = begin + count;
  if (next >= PARTITIONS) return undefined;
  const bytes = records.reduce((sum, { key, bins }) => sum + sizeOf(key.key, bins), 0);
  const growth = Math.min(MAX_GROWTH, PAGE_RECORDS / records.length, PAGE_BYTES / bytes);
  return { begin: next, count: Math.min(Math.ceil(count * growth), PARTITIONS - next) };
}

export async function* pagesOf(cluster: Cluster, query: Query): AsyncGenerator<StoredRecord[]> {
  for (let span: Span | undefined = FIRST_SPAN; span !== undefined;) {
    const records = await cluster.query(query, span.begin, span.count);
    yield records;
    span = spanAfter(span, records);
  }
}
