// What the tools need of Spark's checkpoints.
// It is not public, and may change in any release.
export { isSparkCheckpoint, openForTools } from './checkpoint';
export { PARTITIONS, STRICT_DISTRIBUTION } from './log/conf';
export { keepsGroupState, TIMEOUT } from './operators/kinds';
export type { Replacement, ToolBatch, ToolHint, ToolStore, Written } from './tool-api';
