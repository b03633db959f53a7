// Not public. This is what Statekeep's own tools are built on, and it may change in any release.

export { isSparkCheckpoint, openForTools } from './checkpoint';
export { PARTITIONS, STRICT_DISTRIBUTION } from './log/conf';
export { keepsGroupState, TIMEOUT } from './operators/kinds';
export type * from './tool-api';
