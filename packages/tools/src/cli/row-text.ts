import { formatRows, type RowFormat } from '../text/row-formats';
import {
  changePages,
  readPages,
  ROW_FIELDS,
  type ChangesOptions,
  type FieldsListener,
  type ReadOptions,
} from '../tools/read';
import type { ToolOptions } from '../tools/steps/options';

/** The columns that only items have. */
const OF_ITEMS: readonly string[] = ['variable', ...ROW_FIELDS.filter((name) => name !== 'key' && name !== 'value')];
const OF_BOTH = ['variable', ...ROW_FIELDS] as const;

type Pages<R, O> = (location: string, options: O, onFields?: FieldsListener) => AsyncIterable<R[]>;

/** What `statekeep read` prints. */
export function readText(location: string, format: RowFormat, options: ReadOptions): AsyncIterable<string> {
  return textOf(readPages, ['partition', ...OF_BOTH, 'touchedAt', 'expirySecs'], { location, format, options });
}

export function changesText(location: string, format: RowFormat, options: ChangesOptions): AsyncIterable<string> {
  return textOf(changePages, ['batch', 'partition', 'change', ...OF_BOTH], { location, format, options });
}

function textOf<R, O extends ToolOptions>(
  pagesOf: Pages<R, O>,
  columns: readonly (keyof R & string)[],
  { location, format, options }: { location: string; format: RowFormat; options: O },
): AsyncIterable<string> {
  const items = { fields: [] as readonly string[], certain: true };
  const hasItem = (rows: readonly R[]) => rows.some((row) => OF_ITEMS.some((name) => name in (row as object)));
  async function hasItems(): Promise<boolean> {
    for await (const rows of pagesOf(location, { ...options, onWarning: () => undefined }))
      if (hasItem(rows)) return true;
    return false;
  }
  async function* pages() {
    for await (const rows of pagesOf(location, options, (fields, certain) =>
      Object.assign(items, { fields, certain }),
    )) {
      // A program may rely on the columns of plain entries, and a header cannot be taken back, so CSV looks ahead.
      if (!items.certain && format === 'csv' && !hasItem(rows) && !(await hasItems())) items.fields = [];
      items.certain = true;
      yield rows;
    }
    if (!items.certain) items.fields = [];
  }
  return formatRows(
    format,
    () => columns.filter((name) => !OF_ITEMS.includes(name) || items.fields.includes(name)),
    pages(),
  );
}
