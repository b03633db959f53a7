export type * from './api/public';
export { openSparkCheckpoint } from './read-only';
export type { Row } from './rows/schema';
