// What the Kafka runner needs in order to run a plan under its own loop.
// It is not public, and may change in any release.
export { planOf, unboundStream } from './api/stream';
export { checkCompatible } from './metadata/compatibility';
export { needsFormat2, storesOf, type OperatorDescription } from './metadata/description';
export { Stopwatch, totalsOf } from './query/progress';
export { onStopSignal } from './query/signals';
export { Telemetry } from './query/telemetry';
export { reportUnheard } from './query/unheard-failures';
export { BatchClock } from './runtime/batch-clock';
export { describePlan, type Plan } from './runtime/plan';
export {
  FIRST_POSITION,
  PlanRunner,
  type PendingBatch,
  type PlanRunnerOptions,
  type QueryPosition,
} from './runtime/plan-runner';
export { isOddNumber, spellOut } from './sinks/json';
