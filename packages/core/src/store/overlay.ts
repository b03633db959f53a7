import BTree from 'sorted-btree';
import { compareBytes, type Bytes } from '../encoding/bytes';
import type { KeyRange } from '../encoding/key-range';
import type { ExpiryPolicy } from '../expiry/policy';
import type { LiveRow, VersionView } from '../versions/view';
import { ResumableScan, scanAroundGaps, type BaseScan } from './base-scans';
import { Gaps } from './gaps';
import type { WriteSet } from './write-set';

/** Gaps may take this much memory, and beyond it a share that grows with the write set. */
const SPARE_GAP_BYTES = 1024 * 1024;
const GAP_BYTES_PER_WRITE = 256;

/** A transaction's range reads: its changes in key order, laid over the version. A read costs what it returns, and a logarithm. */
export class Overlay {
  /** Each changed key is in one of the two. They are apart so that no read has to step over removals. */
  private readonly puts = new BTree<Bytes, Bytes>(undefined, compareBytes);
  private readonly removals = new BTree<Bytes, undefined>(undefined, compareBytes);
  private paused: ResumableScan | undefined;

  constructor(
    private readonly view: VersionView,
    private readonly writeSet: WriteSet,
    private readonly policy: ExpiryPolicy,
    private readonly ordered: boolean,
    public gaps: Gaps,
  ) {}

  /** The rows of the range as they are at this call. Each page is lazy, and must be read before the next is asked for. */
  pages(range: KeyRange, wanted: number, now: number): AsyncIterable<Iterable<LiveRow>> {
    this.catchUp(now);
    const { gaps, writeSet, view } = this;
    const [puts, removals] = [this.puts.clone(), this.removals.clone()];
    const hasExpired = (record: Bytes) => {
      if (!this.policy.hides(record, now)) return false;
      gaps.validFrom = Math.max(gaps.validFrom, now);
      return true;
    };
    const scan: BaseScan = {
      view,
      range,
      // The rows that the last read returned have often been removed since.
      wanted: writeSet.writes === 0 ? wanted : 2 * wanted,
      isDead: (row) => puts.has(row[0]) || removals.has(row[0]) || hasExpired(row[1]),
    };
    const pending = this.unexpired(putsIn(puts, range), hasExpired, gaps);
    if (!this.ordered) return this.inAnyOrder(scan, pending);

    const maxBytes = SPARE_GAP_BYTES + writeSet.writtenBytes + GAP_BYTES_PER_WRITE * writeSet.writes;
    const base = scanAroundGaps(scan, gaps.clone(), (gte, lt) => {
      gaps.add(gte, lt, maxBytes);
    });
    return puts.isEmpty ? base : merge(base, pending, range.reverse);
  }

  private catchUp(now: number): void {
    // A clock that has gone back brings expired rows to life.
    const stale = now < this.gaps.validFrom;
    if (stale) [this.gaps, this.paused] = [new Gaps(), undefined];
    for (const { key, after, cause } of this.writeSet.takeChanged(stale))
      if (cause !== undefined) this.file(key, after);
  }

  private file(key: Bytes, record: Bytes | undefined): void {
    if (record === undefined) {
      if (this.removals.set(key, undefined)) this.puts.delete(key);
    } else if (this.puts.set(key, record)) this.removals.delete(key);
  }

  /** A put that has expired is filed as a removal, unless the key was written again or the clock went back meanwhile. */
  private *unexpired(puts: Iterable<LiveRow>, hasExpired: (record: Bytes) => boolean, gaps: Gaps): Generator<LiveRow> {
    for (const row of puts) {
      if (!hasExpired(row[1])) yield row;
      else if (gaps === this.gaps && this.puts.get(row[0]) === row[1]) this.file(row[0], undefined);
    }
  }

  private inAnyOrder(scan: BaseScan, pending: Iterable<LiveRow>): AsyncIterable<Iterable<LiveRow>> {
    const { gaps, paused } = this;
    this.paused = undefined;
    const base = paused?.serves(scan.range) === true ? paused : new ResumableScan(scan);
    const pause = () => {
      if (gaps === this.gaps) this.paused = base;
    };
    return (async function* () {
      try {
        yield* base.rows(scan.isDead);
        yield pending;
      } finally {
        pause();
      }
    })();
  }
}

function* putsIn(puts: BTree<Bytes, Bytes>, { gte, lt, reverse }: KeyRange): Generator<LiveRow> {
  for (const row of reverse ? puts.entriesReversed(lt, undefined, true) : puts.entries(gte)) {
    if (row[0] < gte || row[0] >= lt) return;
    yield row;
  }
}

/** The two share no key. */
async function* merge(
  pages: AsyncIterable<readonly LiveRow[]>,
  pending: Iterator<LiveRow, void>,
  reverse: boolean,
): AsyncGenerator<Iterable<LiveRow>> {
  let next = pending.next();

  function* merged(page: readonly LiveRow[]): Generator<LiveRow> {
    for (const row of page) {
      for (; next.done !== true && next.value[0] > row[0] === reverse; next = pending.next()) yield next.value;
      yield row;
    }
  }

  function* rest(): Generator<LiveRow> {
    for (; next.done !== true; next = pending.next()) yield next.value;
  }

  for await (const page of pages) yield merged(page);
  yield rest();
}
