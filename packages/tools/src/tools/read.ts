import type { OpenedCheckpoint, Part } from '../formats/format';
import { keyMatcher, type KeyMatcher } from './steps/key-filter';
import { openCheckpoint } from './steps/open-checkpoint';
import {
  checkOptions,
  checkWhole,
  progressOf,
  type BatchOptions,
  type StoreOptions,
  type ToolOptions,
} from './steps/options';
import { chooseBatch, chooseParts, chooseStore } from './steps/selection';

export interface FilterOptions extends StoreOptions {
  partition?: number | undefined;
  /** For a windowed store, the grouping key matches too. */
  key?: unknown;
  /** The start of a string or of bytes, or the whole leading elements of an array. */
  prefix?: unknown;
  /** The most rows to give. */
  limit?: number | undefined;
}

export interface ReadOptions extends BatchOptions, FilterOptions {}

export interface ChangesOptions extends ToolOptions, FilterOptions {
  from: number;
  /** By default the last committed batch. */
  to?: number | undefined;
}

export interface Row {
  partition: number;
  key: unknown;
  value: unknown;
  /** In epoch milliseconds, the time from which the entry's expiry counts. */
  touchedAt?: number;
  expirySecs?: number;
}

export interface ChangeRow {
  batch: number;
  partition: number;
  change: 'put' | 'removed' | 'expired';
  key: unknown;
  /** Only a put has one. */
  value?: unknown;
}

const FILTERS = ['partition', 'key', 'prefix', 'limit'] as const;

/** One store's state after a batch, partition by partition. It fences nobody and refreshes nothing. */
export async function* read(checkpoint: string, options: ReadOptions = {}): AsyncGenerator<Row, void> {
  for await (const rows of readPages(checkpoint, options)) yield* rows;
}

/** What the batches `from` to `to`, both included, put, removed and expired in one store, oldest first. */
export async function* changes(checkpoint: string, options: ChangesOptions): AsyncGenerator<ChangeRow, void> {
  for await (const rows of changePages(checkpoint, options)) yield* rows;
}

export function readPages(location: string, options: ReadOptions): AsyncGenerator<Row[], void> {
  return limited(options.limit, async function* () {
    checkOptions('read', options, ['batch', ...FILTERS]);
    await using checkpoint = await openCheckpoint(location, options);
    const batch = chooseBatch(checkpoint, options.batch);
    const { parts, keys } = await select(checkpoint, batch, options);
    const progress = progressOf(options);
    progress.start('Reading');
    for (const part of parts) {
      for await (const rows of checkpoint.read(batch, part, keys)) {
        progress.advance(rows.length);
        yield matching(rows, keys).map(({ key, value, touchedAt, expirySecs }) => {
          const row: Row = { partition: part.partitionId, key, value };
          if (touchedAt !== undefined) row.touchedAt = touchedAt;
          if (expirySecs !== undefined) row.expirySecs = expirySecs;
          return row;
        });
      }
    }
  });
}

export function changePages(location: string, options: ChangesOptions): AsyncGenerator<ChangeRow[], void> {
  return limited(options.limit, async function* () {
    checkOptions('changes', options, ['from', 'to', ...FILTERS]);
    checkWhole('from', options.from, 0);
    if (options.to !== undefined) checkWhole('to', options.to, options.from);
    await using checkpoint = await openCheckpoint(location, options);
    const [from, to] = [chooseBatch(checkpoint, options.from), chooseBatch(checkpoint, options.to)];
    const { parts, keys } = await select(checkpoint, to, options);
    const progress = progressOf(options);
    progress.start('Reading batches', to - from + 1);
    for (let batch = from; batch <= to; batch++) {
      for (const part of parts) {
        const partition = part.partitionId;
        for await (const rows of checkpoint.changes(batch, part)) {
          progress.advance(0);
          yield matching(rows, keys).map(({ key, value, expired }): ChangeRow => {
            if (value !== undefined) return { batch, partition, change: 'put', key, value };
            return { batch, partition, change: expired ? 'expired' : 'removed', key };
          });
        }
      }
      progress.advance(1);
    }
  });
}

async function select(
  checkpoint: OpenedCheckpoint,
  batch: number,
  options: FilterOptions & ToolOptions,
): Promise<{ parts: Part[]; keys: KeyMatcher }> {
  const store = chooseStore(await checkpoint.describe(batch), options);
  return { parts: chooseParts(store, options.partition), keys: keyMatcher(options, store.layout) };
}

function matching<R extends { key: unknown }>(rows: readonly R[], { matches }: KeyMatcher): readonly R[] {
  return matches === undefined ? rows : rows.filter(({ key }) => matches(key));
}

async function* limited<R>(limit: number | undefined, pages: () => AsyncIterable<R[]>): AsyncGenerator<R[], void> {
  if (limit !== undefined) checkWhole('limit', limit, 0);
  let left = limit ?? Infinity;
  for await (const rows of pages()) {
    yield rows.length <= left ? rows : rows.slice(0, left);
    if ((left -= rows.length) <= 0) return;
  }
}
