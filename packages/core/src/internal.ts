// For Statekeep's own packages, which require the same version of core. Any of it may change in any release.
export { INDEXED } from './commit/batches';
export { recordableConfig } from './config/create-provider';
export { flattenConfig } from './config/flatten';
export { builtInBackend } from './config/provider-class';
export { writeBytes } from './encoding/bytes';
export { encodeKey } from './encoding/keys';
export { sortByKey } from './encoding/sort-by-key';
export { messageOf, show } from './errors';
export { withTimeout } from './timeout';

// Backends that keep their state in a checkpoint, and the places where one can be.
export { openCheckpointBackend } from './checkpoint/checkpoint-backend';
export type { CheckpointFiles } from './checkpoint/files';
export type { RowChanges } from './checkpoint/log-folder';
export { localFolderOf, openCheckpointFiles } from './checkpoint/open-files';
export type { CopyOutcome, WorkingCopy } from './checkpoint/working-copy';
