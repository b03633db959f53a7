import type { Row } from '../backend/backend';
import type { KeyRange, LiveRow } from '../versions/view';
import type { Overlay } from './draft';

/** Lays pending changes over a version's pages. The result has removals in it, and is lazy, so a small `limit` stays cheap. */
export async function* mergeOverlay(
  pages: AsyncIterable<LiveRow[]>,
  overlay: Overlay,
  range: KeyRange,
  ordered: boolean,
): AsyncGenerator<Iterable<Row>> {
  const pending = changesIn(overlay, range);
  let next = pending.next();

  function* takeWhile(wanted: (key: string) => boolean): Generator<Row> {
    for (; next.done !== true && wanted(next.value[0]); next = pending.next()) yield next.value;
  }

  function* merge(page: readonly LiveRow[]): Generator<Row> {
    for (const row of page) {
      if (ordered) yield* takeWhile((key) => (range.reverse ? key >= row[0] : key <= row[0]));
      if (!overlay.has(row[0])) yield row;
    }
  }

  for await (const page of pages) yield merge(page);
  yield takeWhile(() => true);
}

function* changesIn(overlay: Overlay, { gte, lt, reverse }: KeyRange): Generator<Row, void> {
  for (const row of reverse ? overlay.entriesReversed(lt, undefined, true) : overlay.entries(gte)) {
    if (row[0] < gte || row[0] >= lt) return;
    yield row;
  }
}
