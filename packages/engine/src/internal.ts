// Not public. This is what Statekeep's own tools and runners are built on, and it may change in any release.

// A checkpoint's log.
export { copyStore, rawOptions } from './checkpoint/copy-store';
export { writeCheckpoint } from './checkpoint/query-log';
export { isCheckpoint, listBatches, readCheckpoint } from './checkpoint/read-log';
export type { BatchRecord, Checkpoint, OpenBatch, QueryRecord, RecordedConfig } from './checkpoint/records';

// Operators' stores, and the keys that belong in them.
export { groupingKeyOf, STATE_STORE, storeLabel, storesOf, type PlacedStore } from './plan/description';
export { fitOperators } from './plan/fit';
export { observeSchema } from './plan/schema';
export { MAX_PARTITIONS } from './query/options';
export { partitionOf } from './runtime/partitioner';

// Running a plan under another loop.
export { describePlan, type Plan } from './plan/plan';
export { Stopwatch, totalsOf } from './query/progress';
export { onStopSignal } from './query/signals';
export { Telemetry } from './query/telemetry';
export { FIRST_POSITION, PlanRunner } from './runtime/plan-runner';
export type { PendingBatch, PlanRunnerOptions, Position } from './runtime/plan-runner';
export type { Watermark } from './runtime/watermark';
export { planOf, unboundStream } from './stream';
export { readRows, type ReadOptions, type Row, type Rows } from './files';
