import type { Key } from '@statekeep/core';
import {
  hasVariables,
  TIMERS_OF_KEYS,
  type OperatorDescription,
  type VariableDescription,
} from '../metadata/description';

/** A variable or an operator's timers, as users think of them. */
export interface VariableView {
  readonly name: string;
  readonly kind: VariableDescription['kind'] | 'timers';
  readonly storeName: string;
  readonly codec?: string | undefined;
  /** The fields that its items have beside their key, value and expiry. */
  readonly fields: readonly ItemField[];
  /** For sessions. */
  readonly gapMs?: number | undefined;
  /** For timers, their clock. */
  readonly clock?: string | undefined;
  /** These timers only wake their operator, which works them out from its rows. */
  readonly derived?: boolean;
}

/** A value, an item of a list, an entry of a map, a row of a join, a session or a timer. */
export interface VariableItem {
  key: unknown;
  index?: number | undefined;
  mapKey?: unknown;
  time?: number | undefined;
  value: unknown;
  matched?: boolean | undefined;
  removed?: boolean | undefined;
  touchedAt?: number | undefined;
  expirySecs?: number | undefined;
}

export const ITEM_FIELDS = ['index', 'mapKey', 'time', 'matched', 'removed'] as const;
export type ItemField = (typeof ITEM_FIELDS)[number];

/** An operator's variables and then its timers, or nothing for an operator that has one value for a key. */
export function variablesOf(operator: OperatorDescription): VariableView[] {
  if (!hasVariables(operator)) return [];
  const gapMs = operator.parameters['gapMs'] as number | undefined;
  const variables = operator.stores.flatMap(({ name: storeName, variable }) =>
    variable === undefined ? [] : { ...variable, storeName, fields: fieldsOf(variable, operator), gapMs },
  );
  let name = 'timers';
  while (variables.some((variable) => variable.name === name)) name = `_${name}`;
  const clock = operator.parameters['timeMode'] as string | undefined;
  const derived = operator.kind !== 'transformWithState';
  return [...variables, { name, kind: 'timers', storeName: TIMERS_OF_KEYS.name, fields: ['time'], clock, derived }];
}

function fieldsOf({ name, kind }: VariableDescription, { parameters }: OperatorDescription): ItemField[] {
  switch (kind) {
    case 'value':
      return [];
    case 'list':
      return ['index'];
    case 'map':
      return ['mapKey'];
    case 'joinSide':
      return parameters['type'] === 'full' || parameters['type'] === name ? ['time', 'matched'] : ['time'];
    case 'table':
      return parameters['asOf'] === 'arrival' ? [] : ['time', 'removed'];
    default:
      return ['time'];
  }
}

/** The first elements of the stored keys of one key's collection. */
export function collectionNameOf({ kind }: Pick<VariableView, 'kind'>, key: unknown): Key[] {
  return (kind === 'timers' ? [null, key] : [key]) as Key[];
}

/** Whether its items are in order of time, and many share an entry of the store. */
export function isTimeIndex({ kind }: Pick<VariableView, 'kind'>): boolean {
  return kind !== 'value' && kind !== 'list' && kind !== 'map';
}
