import type { ItemField } from '@statekeep/engine/for-tools';
import type { OpenedCheckpoint, Part, StoredChange } from '../formats/format';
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
import { chooseBatch, chooseParts, chooseStores, type ChosenStore } from './steps/selection';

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

/** What a row has if it is an item of a variable, or of a list or a map in a store with no log. */
export interface ItemFields {
  /** The variable's name, or `left`, `right`, `sessions` or `timers`. */
  variable?: string;
  /** An item's number in its list. It rises along the list, and stays when earlier items go. */
  index?: number;
  /** An entry's key in its map. */
  mapKey?: unknown;
  /** In epoch milliseconds: a timer's time, a session's start, or the event time of a join's row or a table's version. */
  time?: number;
  /** On a side of a join that emits its unmatched rows, whether the row has had a match. */
  matched?: boolean;
  /** This version of a table takes its key out. */
  removed?: boolean;
}

export interface Row extends ItemFields {
  partition: number;
  key: unknown;
  value: unknown;
  /** In epoch milliseconds, the time from which the entry's expiry counts. */
  touchedAt?: number;
  expirySecs?: number;
}

export interface ChangeRow extends ItemFields {
  batch: number;
  partition: number;
  change: 'put' | 'removed' | 'expired';
  key: unknown;
  /** Only a put has one. */
  value?: unknown;
}

/** Is told, before the first rows, the fields that items have. They are not `certain` where nothing describes the store. */
export type FieldsListener = (fields: readonly ('variable' | ItemField)[], certain: boolean) => void;

interface ChosenPart extends Part {
  /** For the rows of a variable. */
  readonly named: { variable: string } | undefined;
}

export const ROW_FIELDS = ['key', 'index', 'mapKey', 'time', 'value', 'matched', 'removed'] as const;
const FILTERS = ['partition', 'key', 'prefix', 'limit'] as const;

/** One store's state after a batch, or each variable's, partition by partition. It fences nobody and refreshes nothing. */
export async function* read(checkpoint: string, options: ReadOptions = {}): AsyncGenerator<Row, void> {
  for await (const rows of readPages(checkpoint, options)) yield* rows;
}

/** What the batches `from` to `to`, both included, put, removed and expired in one store, oldest first. */
export async function* changes(checkpoint: string, options: ChangesOptions): AsyncGenerator<ChangeRow, void> {
  for await (const rows of changePages(checkpoint, options)) yield* rows;
}

export function readPages(
  location: string,
  options: ReadOptions,
  onFields?: FieldsListener,
): AsyncGenerator<Row[], void> {
  return limited(options.limit, async function* () {
    checkOptions('read', options, ['batch', ...FILTERS]);
    await using checkpoint = await openCheckpoint(location, options);
    const batch = chooseBatch(checkpoint, options.batch);
    const { parts, keys } = await select(checkpoint, batch, options, onFields);
    const progress = progressOf(options);
    progress.start('Reading');
    for (const part of parts) {
      for await (const rows of checkpoint.read(batch, part, keys)) {
        progress.advance(rows.length);
        yield matching(rows, keys).map((stored) => {
          const { touchedAt, expirySecs } = stored;
          const row: Row = withItem({ partition: part.partitionId, ...part.named }, stored);
          if (touchedAt !== undefined) row.touchedAt = touchedAt;
          if (expirySecs !== undefined) row.expirySecs = expirySecs;
          return row;
        });
      }
    }
  });
}

export function changePages(
  location: string,
  options: ChangesOptions,
  onFields?: FieldsListener,
): AsyncGenerator<ChangeRow[], void> {
  return limited(options.limit, async function* () {
    checkOptions('changes', options, ['from', 'to', ...FILTERS]);
    checkWhole('from', options.from, 0);
    if (options.to !== undefined) checkWhole('to', options.to, options.from);
    await using checkpoint = await openCheckpoint(location, options);
    const [from, to] = [chooseBatch(checkpoint, options.from), chooseBatch(checkpoint, options.to)];
    const { parts, keys } = await select(checkpoint, to, options, onFields);
    const progress = progressOf(options);
    progress.start('Reading batches', to - from + 1);
    for (let batch = from; batch <= to; batch++) {
      for (const part of parts) {
        const partition = part.partitionId;
        for await (const rows of checkpoint.changes(batch, part)) {
          progress.advance(0);
          yield matching(rows, keys).map((stored): ChangeRow => {
            const change = stored.value !== undefined ? 'put' : stored.expired ? 'expired' : 'removed';
            return withItem({ batch, partition, change, ...part.named } as const, stored);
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
  onFields: FieldsListener | undefined,
): Promise<{ parts: ChosenPart[]; keys: KeyMatcher }> {
  const stores = chooseStores(await checkpoint.describe(batch), options);
  const { layout } = stores[0] as ChosenStore;
  if (layout.undescribed === true) onFields?.(['index', 'mapKey', 'time'], false);
  else if (layout.variable)
    onFields?.(['variable', ...stores.flatMap((one) => one.layout.variable?.fields ?? [])], true);
  const parts = stores.flatMap((store) => {
    const named = store.layout.variable && { variable: store.storeName };
    return chooseParts(store, options.partition).map((part) => ({ ...part, named }));
  });
  return { parts, keys: keyMatcher(options, layout) };
}

/** Adds the fields that a row has, in the order in which they are printed. */
function withItem<R extends object>(row: R, stored: StoredChange): R & Omit<Row, 'partition'> {
  for (const field of ROW_FIELDS) if (stored[field] !== undefined) Reflect.set(row, field, stored[field]);
  return row as R & Omit<Row, 'partition'>;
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
