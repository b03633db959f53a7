export type { ColumnType, FileSourceOptions, ReadOptions, TimestampOptions } from './options';
export { readRows } from './read-rows';
export type { Row, Rows } from './row-reader';
export { fileSource } from './source/file-source';
export { parseTimestamp } from './values/timestamps';
