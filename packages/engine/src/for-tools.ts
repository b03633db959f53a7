// What the tools need in order to read and write a query's checkpoint.
// It is not public, and may change in any release.
export { checkItem, ItemBuilder, RepeatedItem, WAKE_TIME } from './items/item-builder';
export { itemChanges } from './items/item-changes';
export { ItemCheck } from './items/item-check';
export { ItemReader } from './items/item-reader';
export {
  isTimeIndex,
  ITEM_FIELDS,
  variablesOf,
  type ItemField,
  type VariableItem,
  type VariableView,
} from './items/variable-view';
export { recoveryAdvice } from './log/advice';
export { readArchived } from './log/archive';
export { writeCheckpoint } from './log/query-log';
export { isCheckpoint, listBatches, readCheckpoint } from './log/read-log';
export type { BatchRecord, CheckpointRecord, OpenBatch, QueryRecord, RecordedConfig } from './log/records';
export { withRetiredVariables } from './query/retired-stores';
export {
  groupingKeyOf,
  hasVariables,
  STATE_STORE,
  storeLabel,
  storesOf,
  TIMER_STORE,
  type OperatorDescription,
  type PlacedStore,
  type StoreDescription,
} from './metadata/description';
export { checkSchema, observeSchema, schemaFits } from './metadata/schema';
export { DEFAULT_PARTITIONS, mayBeDefault } from './query/adopt';
export { heldBatches, openStateFiles } from './query/locate-state';
export { ENGINE_KEYS, MAX_PARTITIONS } from './query/options';
export { partitionOf } from './runtime/partitioner';
export { timerEntries } from './runtime/schedule';
export { epochMillisOf } from './time';
