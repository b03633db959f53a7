import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { StateStoreError } from '@statekeep/core';
import { show } from '@statekeep/core/for-packages';
import {
  checkOptions,
  FileCursor,
  mergeOffsets,
  settingsOf,
  SOURCE_OPTIONS,
  type FileOffset,
  type FileRow,
  type FileSourceOptions,
} from '@statekeep/files';
import type { Source } from '../source';

/**
 * Streams the rows of a file, or of the files of a folder, and follows what is added to them.
 * It reads CSV, TSV, JSON Lines and JSON arrays, plain or gzip, and Parquet. `T` is the caller's word for the rows.
 */
export function fileSource<T = FileRow>(fileOrFolder: string | URL, options: FileSourceOptions = {}): Source<T> {
  const path = pathOf(fileOrFolder);
  const checked = checkOptions(options, SOURCE_OPTIONS);
  const source: Source<FileRow, FileOffset> = {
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
