import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { StateStoreError } from '@statekeep/core';
import { show } from '@statekeep/core/internal';
import type { Source } from '../../source';
import { checkOptions, settingsOf, SOURCE_OPTIONS, type FileSourceOptions } from '../options';
import type { Row } from '../row-reader';
import { FileCursor } from './file-cursor';
import { mergeOffsets, type FileOffset } from './offsets';

/**
 * Streams the rows of a file, or of the files of a folder, and follows what is added to them.
 * It reads CSV, TSV, JSON Lines and JSON arrays, plain or gzip, and Parquet. `T` is the caller's word for the rows.
 */
export function fileSource<T = Row>(fileOrFolder: string | URL, options: FileSourceOptions = {}): Source<T> {
  const path = pathOf(fileOrFolder);
  const checked = checkOptions(options, SOURCE_OPTIONS);
  const source: Source<Row, FileOffset> = {
    name: 'files',
    origin: resolve(path),
    open: (start) => FileCursor.open(path, settingsOf(checked), start),
    merge: mergeOffsets,
  };
  return source as Source<T>;
}

function pathOf(given: unknown): string {
  if (typeof given === 'string' && given !== '') return given;
  if (given instanceof URL && given.protocol === 'file:') return fileURLToPath(given);
  throw new StateStoreError(
    'INVALID_ARGUMENT',
    `fileSource takes the path of a file or a folder, not ${show(given instanceof URL ? given.protocol : given)}.`,
  );
}
