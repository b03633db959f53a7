import { successor, type Bytes } from '../encoding/bytes';
import { ALL_KEYS } from '../encoding/key-range';
import type { BackendClient } from '../versions/backend-client';
import { UNTIMED_HEADER } from './record';

/**
 * The entries of the latest version in the order in which they fall due. A position is a record's index prefix and its key.
 * Entries with no touch time come first, at 00 and their key.
 */
export interface ExpiryIndex {
  /** Whether every key has a position under 00, and not just those with no touch time. */
  readonly listsAllKeys: boolean;
  /** The positions in a range that lies within one kind of timing, in pages of one to `limit`. */
  positions(gte: Bytes, lt: Bytes, limit: number): AsyncIterable<Bytes[]>;
}

/** The index in the backend. Untimed entries cost it no rows: the entries themselves, in key order, stand in for them. */
export class StoredIndex implements ExpiryIndex {
  readonly listsAllKeys = true;

  constructor(
    private readonly client: BackendClient,
    private readonly generation: string,
  ) {}

  async *positions(gte: Bytes, lt: Bytes, limit: number): AsyncGenerator<Bytes[], void> {
    if (!gte.startsWith(UNTIMED_HEADER)) return yield* this.keys('expiry', gte, lt, limit);
    const end = lt.startsWith(UNTIMED_HEADER) ? lt.slice(1) : ALL_KEYS.lt;
    for await (const keys of this.keys('entries', gte.slice(1) || ALL_KEYS.gte, end, limit))
      yield keys.map((key) => UNTIMED_HEADER + key);
  }

  private async *keys(
    table: 'entries' | 'expiry',
    gte: Bytes,
    lt: Bytes,
    limit: number,
  ): AsyncGenerator<Bytes[], void> {
    const pace = this.client.pace(table, limit, limit);
    for (let from = gte; from < lt;) {
      const { rows, more } = await this.client.scan(this.generation, table, { gte: from, lt, reverse: false }, pace);
      const [last] = rows.at(-1) ?? [];
      if (last !== undefined) yield rows.map((row) => row[0]);
      from = more && last !== undefined ? successor(last) : lt;
    }
  }
}
