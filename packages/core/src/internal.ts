// For Statekeep's own packages, which require the same version of core. Any of it may change in any release.
export {
  Budget,
  inPages,
  MAX_PAGE_BYTES,
  PAGE_BYTES,
  pageAt,
  sizeOfKey,
  sizeOfRow,
  sizeOfValues,
} from './backend/paging';
export { INDEXED } from './commit/batches';
export { recordableConfig } from './config/create-provider';
export { flattenConfig } from './config/flatten';
export { builtInBackend } from './config/provider-class';
export { writeBytes } from './encoding/bytes';
export { keyOrder } from './encoding/key-order';
export { encodeKey } from './encoding/keys';
export { hasCode, invalidArgument, invalidConfig, messageOf, openFilesRemedy, show, warn } from './errors';
export { checkOptionNames } from './option-names';
export { showOnly } from './show-only';
export { MAX_TIMER_MS, withTimeout } from './timeout';

// Backends that keep their state in a checkpoint, and the places where one can be.
export { openCheckpointBackend } from './checkpoint/checkpoint-backend';
export type { CheckpointFiles } from './checkpoint/files';
export { syncFolder } from './checkpoint/local-files';
export type { RowChanges } from './checkpoint/log-folder';
export { localFolderOf, openCheckpointFiles } from './checkpoint/open-files';
export type { CopyOutcome, WorkingCopy } from './checkpoint/working-copy';
