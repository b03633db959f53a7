import type { Config } from '@statekeep/core';
import { openCheckpoint } from '../formats/open';
import { copyCheckpoint, type Copy } from './copy';
import { checkOptions, type BatchOptions } from './options';

export interface SavepointOptions extends BatchOptions {
  /** Keeps only the query's place in its source. */
  excludeState?: boolean | undefined;
  /** Settings to record in the savepoint. */
  set?: Config | undefined;
}

/** Makes a self-contained copy of one batch, with its state in files. */
export async function savepoint(location: string, target: string, options: SavepointOptions = {}): Promise<Copy> {
  checkOptions('savepoint', options, ['batch', 'excludeState', 'set']);
  // Damage after a named batch does not matter. With none named, it must not silently make an older batch the last.
  await using checkpoint = await openCheckpoint(location, options, { salvage: options.batch !== undefined });
  const edits = { excludeState: options.excludeState, settings: options.set };
  return await copyCheckpoint({ checkpoint, location }, target, options, () => edits);
}
