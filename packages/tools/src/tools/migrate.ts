import type { Config } from '@statekeep/core';
import { invalidArgument } from '@statekeep/core/for-packages';
import { COPY_OPTIONS, copyCheckpoint, type Copy, type CopyOptions } from './steps/copy';
import { openCheckpoint } from './steps/open-checkpoint';
import { checkOptions, warnerOf, type StoreOptions } from './steps/options';
import { chooseStores, editedStoreOf } from './steps/selection';
import { loadTransform, type TransformFunction, type TransformModule } from './transform';

export interface MigrateOptions extends CopyOptions, StoreOptions {
  /** Maps or drops the rows of one store, or of an operator's variables: a function, a module's exports, or the module's path. */
  transform?: TransformFunction | TransformModule | string | undefined;
  /** The config of the backend to move the state to. */
  to?: Config | undefined;
  /** For Spark: converts aggregation and flatMapGroupsWithState state to this format. */
  stateFormat?: number | undefined;
}

/** Makes a checkpoint whose state has another shape, or lives in another backend, or both. */
export async function migrate(location: string, target: string, options: MigrateOptions): Promise<Copy> {
  checkOptions('migrate', options, ['transform', 'to', 'stateFormat', ...COPY_OPTIONS]);
  const { to, stateFormat } = options;
  if ((options.transform ?? to ?? stateFormat) === undefined)
    throw invalidArgument('migrate needs a change to make: transform, to or stateFormat.');
  if (options.store !== undefined && options.transform === undefined)
    throw invalidArgument('--store chooses the store for --transform, and other changes apply to all. Leave it out.');
  const transform = options.transform === undefined ? undefined : await loadTransform(options.transform);
  await using checkpoint = await openCheckpoint(location, options);
  const copy = await copyCheckpoint({ checkpoint, location }, target, options, (layout) => {
    if (transform === undefined) return { backend: to, stateFormat };
    return {
      backend: to,
      stateFormat,
      transform: { ...editedStoreOf(chooseStores(layout, options)), ...transform.edit },
    };
  });
  // That is what a function does that changes its argument and forgets to return it.
  if (transform?.droppedAll() === true)
    warnerOf(options)('The transform dropped every entry, so the store is empty. To keep an entry, return it.');
  return copy;
}
