import { getHeapStatistics } from 'node:v8';
import type { Bytes } from '../encoding/bytes';
import { ALL_KEYS } from '../encoding/key-range';
import type { Move } from '../versions/history';
import type { VersionView } from '../versions/view';
import type { ExpiryIndex } from './expiry-index';
import { indexPrefix, Timing, timingOf, UNTIMED_HEADER } from './record';
import { Stretch } from './stretch';

const INDEXED_TIMINGS = [Timing.None, Timing.Policy, Timing.Own];
const HEAP_SHARE = 1 / 16;

/**
 * The index in the owner's heap, for a backend that cannot keep it. Of an index that is too large for that it holds the
 * positions that fall due first, and scans the store for the next when a sweep has used those up.
 */
export class HeapIndex implements ExpiryIndex {
  readonly listsAllKeys = false;
  private readonly maxBytes = getHeapStatistics().heap_size_limit * HEAP_SHARE;
  /** One for each timing. */
  private stretches: Stretch[] = [];

  private constructor(private readonly latest: () => VersionView) {
    this.clear();
  }

  static async build(latest: () => VersionView): Promise<HeapIndex> {
    const index = new HeapIndex(latest);
    await index.fill(index.stretches);
    return index;
  }

  get bytes(): number {
    return this.stretches.reduce((sum, { bytes }) => sum + bytes, 0);
  }

  /** For a store that starts from nothing. */
  clear(): void {
    this.stretches = INDEXED_TIMINGS.map((timing) => this.stretchFrom(String.fromCharCode(timing)));
  }

  update(moves: Iterable<Move>): void {
    for (const { key, before, after } of moves) {
      const [from, to] = [prefixOf(before), prefixOf(after)];
      if (from !== to && from !== undefined) this.stretchOf(from).delete(from + key);
      if (from !== to && to !== undefined) this.stretchOf(to).add(to + key);
    }
  }

  async *positions(gte: Bytes, lt: Bytes, limit: number): AsyncGenerator<Bytes[]> {
    for (let from = gte; from < lt;) {
      let stretch = this.stretchOf(from);
      if (!stretch.covers(from)) {
        stretch = this.stretchFrom(from);
        await this.fill([stretch]);
        this.stretches[timingOf(from)] = stretch;
      }
      yield* stretch.pages(from, lt, limit);
      from = stretch.lt;
    }
  }

  private stretchOf(position: Bytes): Stretch {
    return this.stretches[timingOf(position)] as Stretch;
  }

  private stretchFrom(position: Bytes): Stretch {
    return new Stretch(position, String.fromCharCode(timingOf(position) + 1), this.maxBytes);
  }

  private async fill(stretches: readonly Stretch[]): Promise<void> {
    for await (const rows of this.latest().scan(ALL_KEYS)) {
      for (const [key, record] of rows) {
        const prefix = prefixOf(record);
        if (prefix !== undefined) for (const stretch of stretches) stretch.add(prefix + key);
      }
    }
  }
}

function prefixOf(record: Bytes | undefined): Bytes | undefined {
  return record !== undefined && timingOf(record) === Timing.None ? UNTIMED_HEADER : indexPrefix(record);
}
