import { crc32 } from 'node:zlib';
import type {
  AsyncBuffer,
  ColumnMetaData,
  DataReader,
  DecodedArray,
  FileMetaData,
  PageHeader,
  SchemaTree,
} from 'hyparquet';
import type { InputFile } from '../input-file';
import { Refusal } from '../refusal';
import { exactParsers, type Decoding } from './decoding';
import { parquetLibrary } from './library';

const MAX_PAGE_BYTES = 256 * 2 ** 20;
/** Room for a page header. One with large statistics takes a second read. */
const HEADER_BYTES = [16 * 1024, 16 * 2 ** 20];

export interface ParquetFile {
  file: InputFile;
  buffer: AsyncBuffer;
  metadata: FileMetaData;
  root: SchemaTree;
}

/** Goes through the values of one column, and holds no more than a page of them. A nested one holds a row group. */
export class ColumnCursor {
  private values: DecodedArray = [];
  private next = 0;
  private readonly pages: AsyncGenerator<DecodedArray, void>;

  constructor(
    private readonly parquet: ParquetFile,
    private readonly tree: SchemaTree,
    private readonly decoding: Decoding,
    firstRow: number,
  ) {
    this.pages = this.pagesFrom(firstRow);
  }

  async take(count: number): Promise<unknown[]> {
    const { finish } = this.decoding;
    const taken: unknown[] = [];
    while (taken.length < count) {
      if (this.next === this.values.length) {
        const { value, done } = await this.pages.next();
        if (done === true) throw new Error('a column has fewer values than the file has rows');
        [this.values, this.next] = [value, 0];
      }
      const { values } = this;
      const end = Math.min(values.length, this.next + count - taken.length);
      for (let i = this.next; i < end; i++) {
        const value: unknown = values[i] ?? null;
        taken.push(finish === undefined || value === null ? value : finish(value));
      }
      this.next = end;
    }
    return taken;
  }

  private async *pagesFrom(firstRow: number): AsyncGenerator<DecodedArray, void> {
    const { name, repetition_type: repetition } = this.tree.element;
    let end = 0;
    for (const group of this.parquet.metadata.row_groups) {
      const start = end;
      end += Number(group.num_rows);
      if (end <= Math.max(start, firstRow)) continue;
      const chunk = group.columns.find((column) => column.meta_data?.path_in_schema[0] === name)?.meta_data;
      if (chunk === undefined) throw new Error('a row group lacks a column');
      if (this.tree.children.length > 0 || repetition === 'REPEATED')
        yield await this.nestedValues(Math.max(start, firstRow), end);
      else yield* this.flatPages(chunk, end - start, firstRow - start);
    }
  }

  private async nestedValues(rowStart: number, rowEnd: number): Promise<DecodedArray> {
    const { parquetScan, compressors } = parquetLibrary();
    const { buffer, metadata } = this.parquet;
    const scan = await parquetScan({ file: buffer, metadata, compressors, parsers: exactParsers(), utf8: false });
    return scan.readColumn({ column: this.tree.element.name, rowStart, rowEnd });
  }

  /** The library would decode the whole column chunk at once, which can be gigabytes. */
  private async *flatPages(chunk: ColumnMetaData, rows: number, skip: number): AsyncGenerator<DecodedArray, void> {
    const { readPage, convert, compressors } = parquetLibrary();
    const { element, parsers } = this.decoding;
    const schemaPath = [this.parquet.root, this.tree];
    const decoder = {
      ...chunk,
      pathInSchema: chunk.path_in_schema,
      element,
      schemaPath,
      parsers,
      compressors,
      utf8: false,
    };
    let dictionary: DecodedArray | undefined;
    // Some writers put 0 for the offset of a dictionary that is not there.
    let at = Number(chunk.dictionary_page_offset ?? 0) || Number(chunk.data_page_offset);
    for (let row = 0; row < rows;) {
      const { header, length } = await this.headerAt(at);
      const body = await this.parquet.file.read(at + length, header.compressed_page_size);
      at += length + body.length;
      if (header.crc !== undefined && header.crc >>> 0 !== crc32(body)) throw new Error('a page fails its checksum');
      const { data, skipped } = readPage(readerOf(body), header, decoder, dictionary, undefined, skip - row);
      if (data && header.type === 'DICTIONARY_PAGE') {
        dictionary = convert(data, decoder);
      } else {
        if (data) yield row < skip ? data.slice(skip - row) : data;
        row += data?.length ?? skipped;
      }
    }
  }

  private async headerAt(at: number): Promise<{ header: PageHeader; length: number }> {
    for (const bytes of HEADER_BYTES) {
      const reader = readerOf(await this.parquet.file.read(at, bytes));
      const header = tryHeader(reader);
      if (header === undefined) continue;
      if (Math.max(header.uncompressed_page_size, header.compressed_page_size) > MAX_PAGE_BYTES) {
        throw new Refusal(
          `a page is larger than the limit of ${MAX_PAGE_BYTES} bytes. Write the file with smaller pages.`,
          'LIMIT_EXCEEDED',
        );
      }
      return { header, length: reader.offset };
    }
    throw new Error('a page has no header');
  }
}

function readerOf(bytes: Buffer): DataReader {
  return { view: new DataView(bytes.buffer, 0, bytes.length), offset: 0 };
}

function tryHeader(reader: DataReader): PageHeader | undefined {
  try {
    const header = parquetLibrary().parquetHeader(reader);
    return reader.offset < reader.view.byteLength && header.compressed_page_size >= 0 ? header : undefined;
  } catch {
    return undefined;
  }
}
