import { StateStoreError } from '@statekeep/core';
import type { SchemaTree } from 'hyparquet';
import { checksumOf } from '../input/content';
import type { InputFile } from '../input/input-file';
import { locate, placeOf, reasonOf, Refusal } from '../refusal';
import { RowBuilder } from '../values/row-builder';
import { emptyReader, type FilePosition, type ReadContext, type FileReader, type FileRows } from '../values/row-reader';
import { ColumnCursor, type ParquetFile } from './column-cursor';
import { decodingOf } from './decoding';
import { parquetLibrary } from './library';

const MAGIC = 'PAR1';
const BLOCK_ROWS = 4096;

export async function openParquet(reading: ReadContext): Promise<FileReader> {
  const { file, from } = reading;
  const { size } = file.stats;
  if (!MAGIC.startsWith((await file.read(0, MAGIC.length)).toString())) {
    throw new Refusal(`the file does not start as Parquet does. Unpack it if it is gzip, or set format.`);
  }
  if (size < 3 * MAGIC.length || (await file.read(size - MAGIC.length, MAGIC.length)).toString() !== MAGIC) {
    return emptyReader({ problem: `${placeOf(file.path)}: the file ends without its Parquet footer`, lastLine: false });
  }
  const parquet = await readFooter(file).catch((error: unknown) => {
    throw damaged(error);
  });
  // Any row may depend on any byte, so the position covers the whole file from the start.
  const checksum = from?.checksum ?? (await checksumOf(file, size)) ?? 0;
  return new ParquetReader(reading, parquet, from ?? { layout: { format: 'parquet' }, bytes: size, checksum, line: 0 });
}

async function readFooter(file: InputFile): Promise<ParquetFile> {
  const { parquetMetadataAsync, parquetSchema } = parquetLibrary();
  const byteLength = file.stats.size;
  const buffer = {
    byteLength,
    slice: async (start: number, end = byteLength) => (await file.read(start, end - start)).buffer,
  };
  const metadata = await parquetMetadataAsync(buffer);
  const root = parquetSchema(metadata);
  // A column that is not nested has one value a row. With another count, rows would be lost or columns shifted.
  const flat = new Set(
    root.children.flatMap(({ element, children }) =>
      children.length === 0 && element.repetition_type !== 'REPEATED' ? element.name : [],
    ),
  );
  for (const { columns, num_rows: rows } of metadata.row_groups)
    for (const { meta_data: chunk } of columns)
      if (chunk && flat.has(chunk.path_in_schema[0] ?? '') && chunk.num_values !== rows)
        throw new Refusal(
          `a row group says that it has ${rows} rows, but one of its columns has ${chunk.num_values}. Write the file again.`,
        );
  return { file, buffer, metadata, root };
}

function damaged(error: unknown): unknown {
  if (error instanceof StateStoreError) return error;
  return new Refusal(
    `the Parquet data is damaged, or uses what cannot be read (${reasonOf(error)}). Write the file again, or select other columns.`,
  );
}

class ParquetReader implements FileReader {
  private readonly cursors: ColumnCursor[];
  private readonly builder: RowBuilder;
  private readonly rowCount: number;
  /** The values at hand, column by column. They are also the sample for types, whatever the size of a batch. */
  private block: unknown[][] = [];
  private blockRows = 0;
  private next = 0;

  constructor(
    { schema, settings }: ReadContext,
    private readonly parquet: ParquetFile,
    public position: FilePosition,
  ) {
    const trees = parquet.root.children;
    const bindings = schema.columnsOfTable(trees.map(({ element }) => element.name));
    this.cursors = bindings.map(([column, index]) => {
      const tree = trees[index] as SchemaTree;
      return new ColumnCursor(parquet, tree, decodingOf(tree, column, settings), position.line);
    });
    // Numbers that Parquet holds as text come from programs, whatever mark the source's CSV files use.
    const notation = { ...settings, decimal: '.', usualDecimal: '.', cellsAreText: false } as const;
    this.builder = new RowBuilder(
      bindings.map(([column], index) => [column, index]),
      notation,
    );
    // Some writers leave the footer's own count wrong.
    this.rowCount = parquet.metadata.row_groups.reduce((sum, group) => sum + Number(group.num_rows), 0);
    if (this.rowCount < parquet.metadata.num_rows)
      settings.warn(
        `${placeOf(parquet.file.path)} has ${this.rowCount} rows, although its footer says ${parquet.metadata.num_rows}.`,
      );
  }

  get ended(): boolean {
    return this.position.line >= this.rowCount;
  }

  async read(max: number): Promise<FileRows> {
    const result: FileRows = { rows: [], lines: [] };
    let { line } = this.position;
    try {
      if (this.next === this.blockRows) await this.loadBlock();
      const { block } = this;
      const cells: unknown[] = [];
      const sample = (index: number): unknown[] => block[index] ?? [];
      for (const end = Math.min(this.blockRows, this.next + max); this.next < end; this.next++) {
        for (let column = 0; column < block.length; column++) cells[column] = block[column]?.[this.next];
        result.rows.push(this.builder.build(cells, sample));
        result.lines.push(++line);
      }
    } catch (error) {
      throw locate(damaged(error), placeOf(this.parquet.file.path, line + 1, 'row'));
    }
    this.position = { ...this.position, line };
    return result;
  }

  private async loadBlock(): Promise<void> {
    this.blockRows = Math.min(BLOCK_ROWS - (this.position.line % BLOCK_ROWS), this.rowCount - this.position.line);
    this.next = 0;
    this.block = [];
    for (const cursor of this.cursors) this.block.push(await cursor.take(this.blockRows));
  }
}
