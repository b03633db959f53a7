import { successor, type Bytes } from '../encoding/bytes';
import type { KeyRange } from '../encoding/key-range';
import type { LiveRow, VersionView } from '../versions/view';
import type { Gaps } from './gaps';

// Scans of the version under a transaction. A row that the transaction has changed, or that has expired, is dead to it
// for good. Were such rows read again by each scan, taking the first key until none is left would be quadratic.

/** Fewer dead rows than this between two live ones are cheaper to read again than to remember. */
const MIN_DEAD_ROWS = 8;
const MAX_PAUSED_PAGES = 2;

export interface BaseScan {
  readonly view: VersionView;
  readonly range: KeyRange;
  /** Sizes the first page. */
  readonly wanted: number;
  readonly isDead: (row: LiveRow) => boolean;
}

/** The live rows in key order. It passes over the `known` gaps, and reports those that it finds. */
export async function* scanAroundGaps(
  { view, range, wanted, isDead }: BaseScan,
  known: Gaps,
  found: (gte: Bytes, lt: Bytes) => void,
): AsyncGenerator<LiveRow[]> {
  const beyond = (key: Bytes): KeyRange => (range.reverse ? { ...range, lt: key } : { ...range, gte: successor(key) });
  let lastLive: Bytes | undefined;
  let dead = 0;

  function endGapAt(key?: Bytes): void {
    const { gte, lt } = lastLive === undefined ? range : beyond(lastLive);
    if (key === undefined) found(gte, lt);
    else if (range.reverse) found(successor(key), lt);
    else found(gte, key);
  }

  function liveIn(page: readonly LiveRow[]): LiveRow[] {
    const live: LiveRow[] = [];
    for (const row of page) {
      if (isDead(row)) {
        dead++;
        continue;
      }
      // The first stretch counts even with no dead row, since the backend may have passed over its own tombstones there.
      if (lastLive === undefined || dead >= MIN_DEAD_ROWS) endGapAt(row[0]);
      lastLive = row[0];
      dead = 0;
      live.push(row);
    }
    return live;
  }

  for (let next: KeyRange | undefined = known.narrow(range); next !== undefined;) {
    const pages = view.scan(next, wanted);
    next = undefined;
    for await (const page of pages) {
      const live = liveIn(page);
      if (live.length > 0) {
        yield live;
        continue;
      }
      // Starting anew makes the pages small again, so it is done only after one that was wasted.
      const rest = beyond((page.at(-1) as LiveRow)[0]);
      const narrowed = known.narrow(rest);
      if (range.reverse ? narrowed.lt === rest.lt : narrowed.gte === rest.gte) continue;
      next = narrowed;
      break;
    }
  }
  endGapAt();
}

/** A backend with no key order has no gaps. There a scan that was left early is kept, and the next of the same range goes on with it. */
export class ResumableScan {
  private readonly source: AsyncGenerator<LiveRow[]>;
  /** What has been read and may be live, each page with its first row last. */
  private pages: LiveRow[][] | undefined = [];

  constructor(private readonly first: BaseScan) {
    this.source = first.view.scan(first.range, first.wanted);
  }

  serves({ gte, lt }: KeyRange): boolean {
    return this.pages !== undefined && gte === this.first.range.gte && lt === this.first.range.lt;
  }

  /** One call at a time, and each with at least the dead rows of the one before. */
  async *rows(isDead: BaseScan['isDead']): AsyncGenerator<Iterable<LiveRow>> {
    for (const page of this.pages ?? []) yield liveFromEnd(page, isDead);
    for (;;) {
      const kept = this.pages?.filter((page) => page.length > 0);
      // It stays so if the read fails.
      this.pages = undefined;
      const next = await this.source.next();
      if (next.done === true) {
        this.pages = kept;
        return;
      }
      const page = next.value.toReversed();
      if (kept !== undefined && kept.length < MAX_PAUSED_PAGES) this.pages = [...kept, page];
      yield liveFromEnd(page, isDead);
    }
  }
}

/** It takes the dead rows that it meets out of the page, and keeps the order of the others. */
function* liveFromEnd(page: LiveRow[], isDead: BaseScan['isDead']): Generator<LiveRow> {
  const seen: LiveRow[] = [];
  try {
    for (let row; (row = page.pop()) !== undefined;) {
      if (isDead(row)) continue;
      seen.push(row);
      yield row;
    }
  } finally {
    for (const row of seen.reverse()) page.push(row);
  }
}
