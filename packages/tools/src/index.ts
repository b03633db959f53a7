export type { Job, JobContext } from './user-code/run-job';
export type { Copy, CopyOptions } from './tools/steps/copy';
export {
  inspect,
  type InputInspection,
  type Inspection,
  type OperatorInspection,
  type StoreInspection,
} from './tools/inspect';
export { migrate, type MigrateOptions } from './tools/migrate';
export type { BatchOptions, StoreOptions, ToolOptions, ToolProgress } from './tools/steps/options';
export { changes, read } from './tools/read';
export type { ChangeRow, ChangesOptions, FilterOptions, ItemFields, ReadOptions, Row } from './tools/read';
export { rescale, type RescaleOptions } from './tools/rescale';
export { savepoint, type SavepointOptions } from './tools/savepoint';
export type { Transformed, TransformFunction, TransformModule } from './tools/transform';
export { verify, type Verification } from './tools/verify';
export { write, type WriteOptions } from './tools/write';
