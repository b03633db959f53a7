// Building and running a query.
export {
  describeState,
  stream,
  type KeyedStream,
  type MapAsyncOptions,
  MapWithStateStream,
  type StateDescription,
  type Stream,
  type WatermarkOptions,
  type WindowedStream,
} from './api/stream';
export { QueryError } from './errors';
export type { StartOptions } from './query/options';
export type { Durations, Progress } from './query/progress';
export type { Query } from './query/query';
export type { OperatorProgress } from './runtime/plan-runner';
export type { Duration, Time } from './time';

// Stateful operators.
export type { Aggregated, AggregateOptions, Aggregators } from './operators/aggregate';
export { aggregator, count, max, mean, min, stdev, sum, type Aggregator } from './operators/aggregators';
export { approxCountDistinct, approxPercentile } from './operators/approximate-aggregators';
export { first, last, topN } from './operators/ordered-aggregators';
export type { OperatorOptions, State, StateOptions } from './operators/custom-state';
export type { GroupState, GroupsWithStateOptions } from './operators/groups-with-state';
export type { Joined, JoinOptions } from './operators/join';
export type { JoinTableOptions } from './operators/join-table';
export type {
  InitialVariables,
  Timers,
  TransformContext,
  TransformOptions,
  Variables,
} from './operators/transform-with-state';
export { listState, mapState, valueState } from '@statekeep/core';
export type { KeyedMapState, ListState, ValueState, Variable, VariableOptions } from '@statekeep/core';
export type { MapState, MapWithStateOptions } from './operators/map-with-state';
export type { UpdateStateByKeyOptions } from './operators/update-state-by-key';
export type { SessionOptions } from './operators/sessions';
export type { Window, WindowOptions } from './operators/windows';
export type { StateSchema } from './metadata/description';
export type { Schema } from './metadata/schema';

// Sources.
export type { Source, SourceBatch, SourceReader, SourceStart } from './source';
export { fileSource } from './sources/file-source';
export { parseTimestamp, type ColumnType, type FileSourceOptions, type TimestampOptions } from '@statekeep/files';
export { iterableSource, type IterableSourceOptions } from './sources/iterable-source';
export { queueSource } from './sources/queue-source';

// Sinks.
export type { Sink, SinkStart, SinkWriter } from './sink';
export { consoleSink } from './sinks/console-sink';
export { fileSink } from './sinks/file-sink';
export { foreachBatchSink } from './sinks/foreach-batch-sink';
