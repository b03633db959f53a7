import { StateStoreError } from '@statekeep/core';
import type { InputFile } from '../input/input-file';
import { placeOf } from '../refusal';
import type { FileSchema } from '../values/schema';
import type { SourceSettings } from './listing';
import type { FileState } from './offsets';
import { findLast, findRow, type RowEnd } from './row-search';

/** Throws, unless the options allow going on without the rest of a file. */
export function reportDeletion(path: string, settings: SourceSettings): void {
  const problem = `${placeOf(path)} was deleted before all its rows were processed`;
  if (settings.allowDeletions !== true && settings.allowChanges !== true) {
    const remedy = 'Put it back, or set allowDeletions to go on without them.';
    throw new StateStoreError('INVALID_ARGUMENT', `${problem}. ${remedy}`);
  }
  settings.warn(`${problem}, so they are lost.`);
}

/**
 * For a file that no longer holds what was read of it. Throws, unless the options say how to go on: then it gives the
 * state to go on from, or `undefined` if the file counts as new.
 */
export async function reportChange(
  file: InputFile,
  state: FileState,
  settings: SourceSettings,
  schema: FileSchema,
): Promise<FileState | undefined> {
  const problem = `${placeOf(file.path)} was changed after it was read`;
  const end = await sameEndIn(file, state, settings, schema);
  if (end && settings.allowEdits === true) {
    settings.warn(`${problem}. Its first ${end.count} rows stay counted as they were, and it is read on from there.`);
    // No time of change, so that the file is opened and checked again.
    return { ...state, ...end, head: undefined, stamp: [file.stats.ino, 0, 0, 0], done: false, gone: undefined };
  }
  if (settings.allowChanges === true) {
    settings.warn(`${problem}, so it is read again from its start.`);
    return undefined;
  }
  const { line = 0, layout } = state.position ?? {};
  const remedies = [
    `Its rows up to ${layout?.format === 'parquet' ? 'row' : 'line'} ${line} are counted. Put it back as it was.`,
    ...(end ? ['If those rows were only corrected or saved in another way, set allowEdits to go on after them.'] : []),
    'If it has none of those rows, or once you have taken them out, give it a new name and have that read.',
  ];
  throw new StateStoreError('INVALID_ARGUMENT', `${problem}. ${remedies.join(' ')}`);
}

/** Where the rows that were counted end in the edited file, if it still has as many, or has the last of them. */
async function sameEndIn(
  file: InputFile,
  { position, count, last }: FileState,
  settings: SourceSettings,
  schema: FileSchema,
): Promise<RowEnd | undefined> {
  const reading = { file, settings, schema, complete: true };
  if (count !== undefined) {
    const end = await findRow(reading, count, last);
    return end.count === count || end.last === last ? end : undefined;
  }
  // An offset without a count has only the line, and all of an array may be on one.
  if (position === undefined || position.layout.format === 'json-array') return undefined;
  const end = await findLast(reading, ({ line }) => line > position.line);
  return (end.position?.line ?? 0) >= position.line ? end : undefined;
}
