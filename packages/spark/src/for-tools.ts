// What the tools need of Spark's checkpoints.
// It is not public, and may change in any release.
export { isSparkCheckpoint, openForTools } from './checkpoint';
export { PARTITIONS, STRICT_DISTRIBUTION } from './log/conf';
export { keepsGroupState, TIMEOUT } from './operators/kinds';
export type { SparkReplacement, ToolBatch, ToolHint, ToolStore, SparkCopy } from './api/tools';
