// Not public. This is what Statekeep's own tools and runners are built on, and it may change in any release.

// A checkpoint's log.
export { readArchived } from './checkpoint/archive';
export { recoveryAdvice } from './checkpoint/commands';
export { copyStore } from './checkpoint/copy-store';
export { writeCheckpoint } from './checkpoint/query-log';
export { isCheckpoint, listBatches, readCheckpoint } from './checkpoint/read-log';
export type { BatchRecord, Checkpoint, OpenBatch, QueryRecord, RecordedConfig } from './checkpoint/records';

// Operators' stores, and the keys that belong in them.
export { groupingKeyOf, STATE_STORE, storeLabel, storesOf, TIMER_STORE, type PlacedStore } from './plan/description';
export type { OperatorDescription, StoreDescription } from './plan/description';
export { fitOperators, type Remedies } from './plan/fit';
export { checkSchema, observeSchema, schemaFits } from './plan/schema';
export { partitionOf } from './runtime/partitioner';
export { timerEntries } from './runtime/schedule';

// How a query reads its options and finds its state.
export { DEFAULT_PARTITIONS, mayBeDefault } from './query/adopt';
export { heldBatches, openStateFiles } from './query/locate-state';
export { ENGINE_KEYS, MAX_PARTITIONS } from './query/options';

// Running a plan under another loop.
export { describePlan, type Plan } from './plan/plan';
export { Stopwatch, totalsOf } from './query/progress';
export { onStopSignal } from './query/signals';
export { reportUnheard } from './query/unheard-failures';
export { BatchClock } from './runtime/batch-clock';
export { Telemetry } from './query/telemetry';
export { FIRST_POSITION, PlanRunner } from './runtime/plan-runner';
export type { PendingBatch, PlanRunnerOptions, Position } from './runtime/plan-runner';
export { isOddNumber, spellOut } from './sinks/json';
export { epochMillisOf } from './time';
export { planOf, unboundStream } from './stream';
export { readRows, type ColumnType, type ReadOptions, type Row, type Rows } from './files';
export { detectEncoding } from './files/text/encoding';
export { parseJson } from './files/values/json';
