import type { AsyncBuffer, FileMetaData, SchemaTree } from 'hyparquet';
import type { InputFile } from '../input/input-file';
import type { ColumnDecoding } from './decoding';
import { parquetLibrary } from './library';
import { pagesOf, type ParquetPage } from './pages';

export interface ParquetFile {
  file: InputFile;
  buffer: AsyncBuffer;
  metadata: FileMetaData;
  root: SchemaTree;
}

/** Goes through the values of one column, and holds no more than a page of them. A nested one holds a row group. */
export class ColumnCursor {
  private readonly pages: AsyncGenerator<ParquetPage, void>;
  private page: ParquetPage = { rows: 0, values: [] };
  /** The next row of the page, and its next value, which falls behind at each null. */
  private row = 0;
  private value = 0;

  constructor(
    private readonly parquet: ParquetFile,
    private readonly tree: SchemaTree,
    private readonly decoding: ColumnDecoding,
    /** The rows still to pass before the first one that is wanted. */
    private skip: number,
  ) {
    this.pages = this.allPages();
  }

  async take(count: number): Promise<unknown[]> {
    const taken = new Array<unknown>(count);
    for (let filled = 0; filled < count;) {
      if (this.row === this.page.rows) await this.turnPage();
      filled = this.copy(taken, filled);
    }
    return taken;
  }

  private copy(into: unknown[], from: number): number {
    const { rows, present, values, indexes } = this.page;
    const { isTime } = this.decoding;
    let { row, value } = this;
    let at = from;
    for (; at < into.length && row < rows; at++, row++) {
      const item = present?.[row] === 0 ? null : values[indexes ? (indexes[value++] ?? -1) : value++];
      if (item === undefined) throw new Error('a page has fewer values than rows');
      into[at] = isTime && item !== null ? new Date(item as number) : item;
    }
    [this.row, this.value] = [row, value];
    return at;
  }

  private async turnPage(): Promise<void> {
    const { value: page, done } = await this.pages.next();
    if (done === true) throw new Error('a column has fewer values than the file has rows');
    this.page = page;
    this.row = Math.min(this.skip, page.rows);
    this.value = page.present?.subarray(0, this.row).reduce((sum, one) => sum + one, 0) ?? this.row;
    this.skip -= this.row;
  }

  private async *allPages(): AsyncGenerator<ParquetPage, void> {
    const { file, metadata, root } = this.parquet;
    const { name, repetition_type: repetition } = this.tree.element;
    let end = 0;
    for (const group of metadata.row_groups) {
      const rows = Number(group.num_rows);
      end += rows;
      const chunk = group.columns.find((column) => column.meta_data?.path_in_schema[0] === name)?.meta_data;
      if (rows <= this.skip) yield { rows, values: [] };
      else if (chunk === undefined) throw new Error('a row group lacks a column');
      else if (this.tree.children.length > 0 || repetition === 'REPEATED') yield await this.nestedPage(end - rows, end);
      else yield* pagesOf(file, chunk, [root, this.tree], this.decoding, this.skip);
    }
  }

  private async nestedPage(rowStart: number, rowEnd: number): Promise<ParquetPage> {
    const { parquetScan, compressors } = parquetLibrary();
    const { buffer, metadata } = this.parquet;
    const scan = await parquetScan({
      file: buffer,
      metadata,
      compressors,
      parsers: this.decoding.parsers,
      utf8: false,
    });
    const values: ArrayLike<unknown> = await scan.readColumn({ column: this.tree.element.name, rowStart, rowEnd });
    return { rows: rowEnd - rowStart, values: Array.from(values, (value) => value ?? null) };
  }
}
