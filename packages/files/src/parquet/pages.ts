import { crc32 } from 'node:zlib';
import type { ColumnMetaData, DataReader, DecodedArray, PageHeader, SchemaTree } from 'hyparquet';
import type { InputFile } from '../input/input-file';
import { Refusal } from '../refusal';
import type { ColumnDecoding } from './decoding';
import { parquetLibrary } from './library';

const MAX_PAGE_BYTES = 256 * 2 ** 20;
/** Room for a page header. One with large statistics takes a second read. */
const HEADER_BYTES = [16 * 1024, 16 * 2 ** 20];

/** Some rows of one column, as compact as the file has them. */
export interface ParquetPage {
  rows: number;
  /** 0 for each row that is null. Unset if none is. */
  present?: Uint8Array | undefined;
  /** Those of the rows that are not null, or with `indexes` a dictionary. */
  values: ArrayLike<unknown>;
  indexes?: Uint32Array;
}

/**
 * The pages of one column chunk that is not nested, from the one that has the row `skip`. Those before it come as a count.
 * The library would decode the whole chunk at once, which can be gigabytes.
 */
export async function* pagesOf(
  file: InputFile,
  chunk: ColumnMetaData,
  schemaPath: SchemaTree[],
  { element, parsers, decode }: ColumnDecoding,
  skip: number,
): AsyncGenerator<ParquetPage, void> {
  const { readPage, readDataPage, readDataPageV2, decompressPage, convert, compressors } = parquetLibrary();
  const decoder = {
    ...chunk,
    pathInSchema: chunk.path_in_schema,
    element,
    schemaPath,
    parsers,
    compressors,
    utf8: false,
  };
  const valuesOf = (stored: DecodedArray): ArrayLike<unknown> => {
    const values: ArrayLike<unknown> = convert(stored, decoder);
    return decode ? Array.from(values, decode) : values;
  };
  let dictionary: ArrayLike<unknown> = [];
  // Some writers put 0 for the offset of a dictionary that is not there.
  let at = Number(chunk.dictionary_page_offset ?? 0) || Number(chunk.data_page_offset);
  for (let row = 0; row < chunk.num_values;) {
    const { header, length } = await headerAt(file, at);
    const body = await file.read(at + length, header.compressed_page_size);
    at += length + body.length;
    if (header.crc !== undefined && header.crc >>> 0 !== crc32(body)) throw new Error('a page fails its checksum');
    const { data_page_header: v1, data_page_header_v2: v2 } = header;
    const { num_values: rows, encoding } = v1 ?? v2 ?? {};
    if (rows === undefined) {
      dictionary = valuesOf(readPage(readerOf(body), header, decoder, undefined, undefined, 0).data ?? []);
    } else if ((row += rows) <= skip) {
      yield { rows, values: [] };
    } else {
      // In a function of its own, so that the waiting generator does not keep the library's large arrays alive.
      yield ((): ParquetPage => {
        const { definitionLevels: levels, dataPage } = v1
          ? readDataPage(decompressPage(body, header.uncompressed_page_size, chunk.codec, compressors), v1, decoder)
          : readDataPageV2(body, header, decoder);
        const present = dataPage.length < rows ? new Uint8Array(levels ?? []) : undefined;
        if (encoding?.endsWith('_DICTIONARY') !== true) return { rows, present, values: valuesOf(dataPage) };
        return { rows, present, values: dictionary, indexes: new Uint32Array(dataPage as number[]) };
      })();
    }
  }
}

async function headerAt(file: InputFile, at: number): Promise<{ header: PageHeader; length: number }> {
  for (const bytes of HEADER_BYTES) {
    const reader = readerOf(await file.read(at, bytes));
    const header = tryHeader(reader);
    if (header === undefined) continue;
    if (Math.max(header.uncompressed_page_size, header.compressed_page_size) > MAX_PAGE_BYTES) {
      const problem = `a page is larger than the limit of ${MAX_PAGE_BYTES} bytes.`;
      throw new Refusal(`${problem} Write the file with smaller pages.`, 'LIMIT_EXCEEDED');
    }
    return { header, length: reader.offset };
  }
  throw new Error('a page has no header');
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
