import { StateStoreError } from '@statekeep/core';
import { formatByName, type FileFormat } from '../formats';
import { InputFile } from '../input/input-file';
import { checkOptions, READ_OPTIONS, settingsOf, type FileReadOptions } from '../options';
import { openParquet } from '../parquet/parquet-reader';
import { locate, placeOf } from '../refusal';
import { openText } from '../text/open-text';
import type { ReadContext, FileReader, FileRows, Unfinished } from '../values/row-reader';
import { FileSchema } from '../values/schema';

/** Streams the rows of one complete file, with their line numbers, in bounded memory. */
export async function* readRows(
  path: string,
  options: FileReadOptions = {},
): AsyncGenerator<FileRows & { format: FileFormat }, void> {
  const settings = settingsOf(checkOptions(options, READ_OPTIONS));
  await using file = await InputFile.open(path);
  const reader = await openReader({ file, settings, schema: new FileSchema(settings), complete: true });
  while (!reader.ended) {
    const rows = await reader.read(Infinity);
    const format = reader.position?.layout.format;
    if (rows.rows.length > 0) yield { ...rows, format: format === 'csv' || format === 'parquet' ? format : 'json' };
  }
  if (reader.unfinished) throw cutShort(reader.unfinished);
}

export async function openReader(reading: ReadContext): Promise<FileReader> {
  const { file, settings } = reading;
  try {
    const named = settings.format ?? formatByName(file.path);
    const format = named ?? ((await file.read(0, 4)).toString() === 'PAR1' ? 'parquet' : undefined);
    return await (format === 'parquet' ? openParquet(reading) : openText(reading, format));
  } catch (error) {
    throw locate(error, placeOf(file.path));
  }
}

export function cutShort({ problem }: Unfinished): StateStoreError {
  return new StateStoreError('INVALID_ARGUMENT', `${problem}. Let its writer finish, or mend the file.`);
}
