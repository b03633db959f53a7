import { AGGREGATION_FORMAT, GROUP_STATE_FORMAT, stateFormat, type Conf } from '../log/conf';
import { formatType } from '../rows/ddl';
import { field, struct, type StructType } from '../rows/schema';
import type { Schemas } from './schema-file';

/** Spark's names for the operators whose state this package knows. */
export const Kind = {
  Aggregation: 'stateStoreSave',
  GroupState: 'flatMapGroupsWithState',
  PandasGroupState: 'applyInPandasWithState',
  Deduplication: 'dedupe',
  DeduplicationWithinWatermark: 'dedupeWithinWatermark',
  Sessions: 'sessionWindowStateStoreSaveExec',
  Join: 'symmetricHashJoin',
  Limit: 'globalLimit',
  Unknown: 'unknown',
} as const;

/** In the order of their ids in a commit file. */
export const JOIN_STORES = ['left', 'right'].flatMap((side) => [
  `${side}-keyToNumValues`,
  `${side}-keyWithIndexToValue`,
]);

export const TIMEOUT = 'timeoutTimestamp';
export const NO_VALUE = struct([field('__dummy__', 'void')]);

export function isKnownKind(name: string): boolean {
  return Object.values<string>(Kind).includes(name);
}

export function keepsGroupState(name: string): boolean {
  return name === Kind.GroupState || name === Kind.PandasGroupState;
}

/** Before 4.0 Spark recorded no names, but each operator has its own shape of state. */
export function kindByShape({ key, value }: Schemas, conf: Conf): string {
  const first = value.fields[0];
  if (hasOnlyVoid(key)) return Kind.Limit;
  if (key.fields.at(-1)?.name === 'sessionStartTime' && first?.name === 'session_window') return Kind.Sessions;
  if (hasOnlyVoid(value) && key.fields.length > 0) return Kind.Deduplication;
  if (first?.name === 'expiresAtMicros') return Kind.DeduplicationWithinWatermark;
  if (first?.name === 'groupState' || value.fields.at(-1)?.name === TIMEOUT) return Kind.GroupState;

  // In format 1, group state with no timeout is just the user's fields.
  const mayBeGroupState = stateFormat(conf, GROUP_STATE_FORMAT) === 1 && key.fields.length > 0;
  if (stateFormat(conf, AGGREGATION_FORMAT) !== 1) return mayBeGroupState ? Kind.Unknown : Kind.Aggregation;
  if (repeatsKey({ key, value })) return Kind.Aggregation;
  return mayBeGroupState ? Kind.GroupState : Kind.Unknown;
}

export function repeatsKey({ key, value }: Schemas): boolean {
  const types = (schema: StructType) => schema.fields.slice(0, key.fields.length).map(({ type }) => formatType(type));
  return types(key).join() === types(value).join();
}

/** A limit, and an aggregation with no grouping, live in partition 0 however many there are. */
export function isGlobal(key: StructType): boolean {
  return key.fields.length === 0 || hasOnlyVoid(key);
}

/** Format 1 of group state declares its timeout as an int, and reads and writes all 8 bytes of the slot. */
export function withTimeoutAs(type: 'integer' | 'long', value: StructType, kind: string, conf: Conf): StructType {
  const last = value.fields.at(-1);
  if (!keepsGroupState(kind) || stateFormat(conf, GROUP_STATE_FORMAT) !== 1 || last?.name !== TIMEOUT) return value;
  return struct(value.fields.with(-1, { ...last, type }));
}

/** A join's stores all follow from its key and a side's rows. The key may be given with its index or without. */
export function joinStoreSchemas(storeName: string, key: StructType | undefined, value: StructType | undefined) {
  const indexed = key && key.fields.length > 1 && key.fields.at(-1)?.name === 'index';
  const joinKey = indexed ? struct(key.fields.slice(0, -1)) : key;
  if (storeName.endsWith('keyToNumValues')) return { key: joinKey, value: value && struct([field('value', 'long')]) };
  return { key: joinKey && struct([...joinKey.fields, field('index', 'long')]), value };
}

function hasOnlyVoid({ fields }: StructType): boolean {
  return fields.length === 1 && (fields[0]?.type === 'void' || fields[0]?.type === 'null');
}
