// For Statekeep's own packages.
// It is not public, and may change in any release.
export { detectEncoding } from './encoding';
export {
  checkOptions,
  settingsOf,
  SOURCE_OPTIONS,
  type ColumnType,
  type FileSourceOptions,
  type TimestampOptions,
} from './options';
export { readRows } from './readers/read-rows';
export { isSameTimeZone, isTimeZone, whenClocksReach } from './time-zone';
export { FileCursor } from './tracking/file-cursor';
export { mergeOffsets, type FileOffset } from './tracking/offsets';
export { parseJson } from './values/json';
export type { FileRow } from './values/row-reader';
export { parseTimestamp } from './values/timestamps';
