import type { Bytes } from './bytes';

export interface KeyRange {
  readonly gte: Bytes;
  readonly lt: Bytes;
  readonly reverse: boolean;
}

/** No encoded key starts with ff. */
export const ALL_KEYS: KeyRange = { gte: '\0', lt: '\xff', reverse: false };
