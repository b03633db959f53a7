import type { Row } from '../backend/backend';
import type { Channel } from '../backend/channel';
import { HeapTable } from '../backend/heap-tables';
import { INDEXED, type Move } from '../commit/batches';
import { compareBytes, lowerBound, successor, type Bytes } from '../encoding/bytes';
import { ALL_KEYS, type VersionView } from '../versions/view';
import { indexPrefix, Timing, timingOf, UNTIMED_HEADER } from './record';

/**
 * The entries of the latest version in the order in which they fall due. A position is a record's index prefix and its key.
 * Entries with no touch time come first, at 00 and their key.
 */
export interface ExpiryIndex {
  /** Whether every key has a position under 00, and not just those with no touch time. */
  readonly listsAllKeys: boolean;
  /** The first `limit` positions in a range that lies within one kind of timing. Fewer means that there are no more. */
  positions(gte: Bytes, lt: Bytes, limit: number): Promise<Bytes[]>;
}

/** The index in the backend. Untimed entries cost it no rows: the entries themselves, in key order, stand in for them. */
export class StoredIndex implements ExpiryIndex {
  readonly listsAllKeys = true;

  constructor(
    private readonly channel: Channel,
    private readonly generation: string,
  ) {}

  async positions(gte: Bytes, lt: Bytes, limit: number): Promise<Bytes[]> {
    if (!gte.startsWith(UNTIMED_HEADER)) return this.keys('expiry', gte, lt, limit);
    const keys = await this.keys('entries', gte.slice(1) || ALL_KEYS.gte, ALL_KEYS.lt, limit);
    return keys.map((key) => UNTIMED_HEADER + key);
  }

  private async keys(table: 'entries' | 'expiry', gte: Bytes, lt: Bytes, limit: number): Promise<Bytes[]> {
    const keys: Bytes[] = [];
    for (let from = gte, more = true; more && keys.length < limit;) {
      const page = await this.channel.scan(this.generation, table, {
        gte: from,
        lt,
        reverse: false,
        limit: limit - keys.length,
      });
      for (const [key] of page.rows) keys.push(key);
      from = successor(keys.at(-1) ?? from);
      more = page.more && from < lt;
    }
    return keys;
  }
}

/** The index in the owner's heap, for a backend that cannot keep it. */
export class HeapIndex implements ExpiryIndex {
  readonly listsAllKeys = false;
  private readonly table = new HeapTable();

  static async build(latest: VersionView): Promise<HeapIndex> {
    const index = new HeapIndex();
    for await (const rows of latest.scan(ALL_KEYS))
      index.update(rows.map(([key, after]) => ({ key, before: undefined, after })));
    return index;
  }

  get bytes(): number {
    return this.table.bytes;
  }

  update(moves: Iterable<Move>): void {
    const rows: Row[] = [];
    for (const { key, before, after } of moves) {
      const [from, to] = [prefixOf(before), prefixOf(after)];
      if (from !== to && from !== undefined) rows.push([from + key, undefined]);
      if (from !== to && to !== undefined) rows.push([to + key, INDEXED]);
    }
    this.table.apply(rows);
  }

  positions(gte: Bytes, lt: Bytes, limit: number): Promise<Bytes[]> {
    return Promise.resolve(this.table.scan({ gte, lt, limit, reverse: false }).map((row) => row[0]));
  }
}

function prefixOf(record: Bytes | undefined): Bytes | undefined {
  return record !== undefined && timingOf(record) === Timing.None ? UNTIMED_HEADER : indexPrefix(record);
}

/** The index of an older version, given the moves back to it. It also lists positions that only the latest has. */
export function rewoundIndex(index: ExpiryIndex, movesBack: Iterable<Move>): ExpiryIndex {
  const older: Bytes[] = [];
  for (const { key, after } of movesBack) {
    const prefix = indexPrefix(after);
    if (prefix !== undefined) older.push(prefix + key);
    if (after !== undefined) older.push(UNTIMED_HEADER + key);
  }
  older.sort(compareBytes);
  return {
    listsAllKeys: index.listsAllKeys,
    async positions(gte, lt, limit) {
      const from = lowerBound(older, gte);
      const extra = older.slice(from, Math.min(from + limit, lowerBound(older, lt)));
      return [...new Set([...(await index.positions(gte, lt, limit)), ...extra])].sort(compareBytes).slice(0, limit);
    },
  };
}
