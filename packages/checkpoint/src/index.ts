// For Statekeep's own packages.
// It is not public, and may change in any release.
export { openCheckpointBackend } from './backend/checkpoint-backend';
export type { CopyOutcome, WorkingCopy } from './backend/working-copy';
export type { RowChanges } from './log/log-folder';
export { NumberedLog } from './log/numbered-log';
export type { CheckpointFiles } from './storage/checkpoint-files';
export { HeapFiles } from './storage/heap-files';
export { syncFolder } from './storage/local-files';
export { localFolderOf, openCheckpointFiles } from './storage/location';
