export type * from './api';
export { isSparkCheckpoint, openSparkCheckpoint } from './checkpoint';
export type { Row } from './rows/schema';
