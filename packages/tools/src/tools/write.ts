import { invalidArgument } from '@statekeep/core/for-packages';
import type { CheckpointLayout, EditedStore, Edits } from '../formats/format';
import { bootstrapQuery } from '../formats/statekeep';
import type { Shapes } from '../input/columns';
import { readInput, type InputOptions } from '../input/read-input';
import { COPY_OPTIONS, copyCheckpoint, type Copy, type CopyOptions } from './steps/copy';
import { openCheckpoint } from './steps/open-checkpoint';
import { checkOptions, checkWhole, progressOf, warnerOf, type StoreOptions } from './steps/options';
import { chooseStores, editedStoreOf, type ChosenStore } from './steps/selection';
import { withTarget } from './steps/with-target';

export interface WriteOptions extends CopyOptions, StoreOptions {
  /** The path of a JSON Lines or CSV file. */
  input: string;
  /** Settles what the file leaves open, as for `fileSource`. */
  inputOptions?: InputOptions | undefined;
  /** By default as many as the checkpoint has. */
  partitions?: number | undefined;
}

/** Makes a savepoint in which one store holds the rows of a file. With no checkpoint, a new query can start from them. */
export async function write(location: string | undefined, target: string, options: WriteOptions): Promise<Copy> {
  checkOptions('write', options, ['input', 'inputOptions', 'partitions', ...COPY_OPTIONS]);
  const { partitions } = options;
  if (partitions !== undefined) checkWhole('partitions', partitions, 1);
  const warn = warnerOf(options);
  const editsFor = (found: CheckpointLayout | undefined): Edits => {
    const { shapes, ...store } = storeToWrite(found, options);
    const input = readInput(options.input, shapes, { ...options.inputOptions, onWarning: warn });
    return { partitions, replacement: { ...store, ...input } };
  };
  if (location === undefined) {
    if (options.batch !== undefined)
      throw invalidArgument('--batch needs a checkpoint to take the batch from. Name one before the target.');
    const request = { edits: editsFor(undefined), progress: progressOf(options), warn };
    const written = await withTarget(target, undefined, options, (place) =>
      bootstrapQuery(undefined, { ...request, target: place }),
    );
    return { ...written, batchId: 0 };
  }
  await using checkpoint = await openCheckpoint(location, options);
  return await copyCheckpoint({ checkpoint, location }, target, options, editsFor, { mayBootstrap: true });
}

/** It may belong to an operator that the query is still to gain. */
function storeToWrite(layout: CheckpointLayout | undefined, options: WriteOptions): EditedStore & { shapes: Shapes } {
  const { operator = layout?.operators[0]?.id ?? 0, store = 'default' } = options;
  checkWhole('operator', operator, 0);
  if (layout?.operators.some(({ id }) => id === operator) !== true)
    return { operatorId: operator, storeName: store, shapes: {} };
  const stores = chooseStores(layout, options);
  const { keyShape, valueShape, variable } = (stores[0] as ChosenStore).layout;
  const itemFields = variable && stores.flatMap((one) => one.layout.variable?.fields ?? []);
  const shapes = {
    keyShape,
    valueShape: stores.length === 1 ? valueShape : undefined,
    itemFields,
    needsValue: stores.every((one) => one.layout.variable?.kind !== 'timers'),
  };
  return { ...editedStoreOf(stores), shapes };
}
