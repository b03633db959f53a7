import type { Key, StoreId } from '@statekeep/core';
import type { Schema } from './schema';

/** What an operator records about itself, so that a restart can be checked and tools need none of the query's code. */
export interface OperatorDescription {
  /** Its place among the query's stateful operators, and its stores' `operatorId`. */
  readonly id: number;
  /** Its kind, unless it was given a name. */
  readonly name: string;
  /** `unknown` is for state that a tool wrote, which any operator may take. */
  readonly kind:
    | 'mapWithState'
    | 'updateStateByKey'
    | 'flatMapGroupsWithState'
    | 'aggregate'
    | 'dropDuplicates'
    | 'transformWithState'
    | 'join'
    | 'joinTable'
    | 'sessions'
    | 'unknown';
  /** Choices that give the stored state its meaning, such as a window's size. */
  readonly parameters: Readonly<Record<string, string | number>>;
  readonly schema: StateSchema;
  /** `default` comes first. */
  readonly stores: readonly StoreDescription[];
}

export interface StateSchema {
  readonly origin: 'derived' | 'declared' | 'observed';
  /** Of the grouping key. It is always observed, so it is absent until there is state. */
  readonly key?: Schema;
  readonly value?: Schema;
  /** For an aggregation, the function behind each field. */
  readonly aggregates?: Readonly<Record<string, string>>;
}

export interface StoreDescription {
  readonly name: string;
  /** If present, the store's keys are arrays with the grouping key at this index. If not, they are the grouping keys. */
  readonly keyAt?: number;
  /** Its entries serve the same grouping key's entry in `default`. If the store is missing, a query makes it anew. */
  readonly derived: boolean;
  /** The name of its value codec. */
  readonly valueCodec?: string;
  /** Present if it holds a variable. Its entries are then the parts of each key's value, list, map or time index. */
  readonly variable?: VariableDescription;
}

export interface VariableDescription {
  readonly name: string;
  /**
   * The last four are time indexes. A join's side holds `[row, isSettled]`, a table join's `events` hold rows, its `table`
   * holds `[row]` or `[]` for a removal, and `sessions` hold each session under its start.
   */
  readonly kind: 'value' | 'list' | 'map' | 'joinSide' | 'events' | 'table' | 'sessions';
  /** The name of its items' codec. */
  readonly codec?: string;
}

export const STATE_STORE = 'default';

/** Holds `[null, key]` → the key's timeout, and `[timeout, key]` → whether the key had state when that was set. */
export const TIMER_STORE = { name: 'timers', keyAt: 1, derived: true } as const satisfies StoreDescription;

/** The first store of an operator that has variables. It holds each key's timers under `[null, key]`, and `[time, key]` for the earliest. */
export const TIMERS_OF_KEYS = { name: STATE_STORE, keyAt: 1, derived: false } as const satisfies StoreDescription;

export function variableStoreName(variable: string): string {
  return `var-${variable}`;
}

export function variableStore(variable: VariableDescription): StoreDescription {
  return {
    name: variableStoreName(variable.name),
    ...(variable.kind !== 'value' && { keyAt: 0 }),
    derived: false,
    variable,
  };
}

const FORMAT_1_KINDS = [
  'mapWithState',
  'updateStateByKey',
  'flatMapGroupsWithState',
  'aggregate',
  'dropDuplicates',
  'unknown',
];

/** Whether its state is in variables, with its timers in the first store. */
export function hasVariables({ kind }: Pick<OperatorDescription, 'kind'>): boolean {
  return !FORMAT_1_KINDS.includes(kind);
}

/** The parameter that lists, as JSON, the removed outputs whose buffers may still be stored. Unlike a schema it outlasts a migration. */
export const REMOVED_OUTPUTS = 'removedOutputs';

/** Whether the first release would misread its state. A sum whose schema is `any` has been a bigint, and an added output is optional. */
export function needsFormat2(operator: OperatorDescription): boolean {
  const { value = {}, aggregates = {} } = operator.schema;
  const sumsBigints = Object.entries(value).some(([output, type]) => type === 'any' && aggregates[output] === 'sum');
  const addsOutputs = Object.keys(aggregates).some((output) => !Object.keys(value).includes(output));
  const hasNewParameter = ['timeZone', REMOVED_OUTPUTS].some((name) => name in operator.parameters);
  return hasVariables(operator) || sumsBigints || addsOutputs || hasNewParameter;
}

/** The key that decides which partition a stored key belongs in. */
export function groupingKeyOf(store: Pick<StoreDescription, 'keyAt'>, storedKey: Key): Key {
  return store.keyAt === undefined ? storedKey : ((storedKey as readonly Key[])[store.keyAt] as Key);
}

export interface PlacedStore {
  readonly id: Required<StoreId>;
  /** Its name among a batch's commit ids. */
  readonly label: string;
  readonly description: StoreDescription;
}

export function storeLabel({ operatorId, partitionId, storeName }: Required<StoreId>): string {
  return `${operatorId}/${partitionId}/${storeName}`;
}

/** Every store of the operators in some partitions, or in all of a number of them. */
export function storesOf(
  operators: readonly OperatorDescription[],
  partitions: number | readonly number[],
): PlacedStore[] {
  return operators.flatMap((operator) =>
    partitionIdsOf(partitions).flatMap((partitionId) =>
      operator.stores.map((description) => {
        const id = { operatorId: operator.id, partitionId, storeName: description.name };
        return { id, label: storeLabel(id), description };
      }),
    ),
  );
}

export function partitionIdsOf(partitions: number | readonly number[]): readonly number[] {
  return typeof partitions === 'number' ? Array.from({ length: partitions }, (_, i) => i) : partitions;
}
