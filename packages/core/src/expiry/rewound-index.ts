import { inPages, MAX_PAGE_BYTES } from '../backend/paging';
import { compareBytes, successor, type Bytes } from '../encoding/bytes';
import type { Rewind } from '../versions/rewind';
import type { ExpiryIndex } from './expiry-index';
import { indexPrefix, UNTIMED_HEADER } from './record';
import { sizeOfPosition, Stretch } from './stretch';

/** The index of an older version. It also lists positions that only the latest has. */
export class RewoundIndex implements ExpiryIndex {
  readonly listsAllKeys: boolean;
  /** Positions that the older version has for keys that changed later. */
  private older: Stretch | undefined;

  constructor(
    private readonly latest: ExpiryIndex,
    private readonly rewind: Rewind,
  ) {
    this.listsAllKeys = latest.listsAllKeys;
  }

  async *positions(gte: Bytes, lt: Bytes, limit: number): AsyncGenerator<Bytes[]> {
    for (let from = gte; from < lt;) {
      if (this.older?.covers(from) !== true) this.older = await this.olderFrom(from);
      const { older } = this;
      const end = older.lt < lt ? older.lt : lt;
      for await (const live of this.latest.positions(from, end, limit)) {
        const below = successor(live.at(-1) as Bytes);
        const merged = new Set([...live, ...older.between(from, below)]);
        yield* inPages([...merged].sort(compareBytes), sizeOfPosition, limit);
        from = below;
      }
      yield* older.pages(from, end, limit);
      from = end;
    }
  }

  /** The histories are in key order, so each stretch takes a pass over them. */
  private async olderFrom(gte: Bytes): Promise<Stretch> {
    const stretch = new Stretch(gte, '\xff', MAX_PAGE_BYTES);
    for await (const { rows } of this.rewind.pages()) {
      for (const [key, record] of rows) {
        const prefix = indexPrefix(record);
        if (prefix !== undefined) stretch.add(prefix + key);
        if (record !== undefined) stretch.add(UNTIMED_HEADER + key);
      }
    }
    return stretch;
  }
}
