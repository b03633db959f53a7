export type * from './api';
export { openSparkCheckpoint } from './read-only';
export type { Row } from './rows/schema';
