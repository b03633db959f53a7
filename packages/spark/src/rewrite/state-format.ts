import { isDeepStrictEqual } from 'node:util';
import { invalidArgument, show } from '@statekeep/core/for-packages';
import { AGGREGATION_FORMAT, GROUP_STATE_FORMAT, stateFormat, type Conf } from '../log/conf';
import { keepsGroupState, Kind, repeatsKey, TIMEOUT } from '../operators/kinds';
import type { StatefulOperator } from '../operators/operator';
import { field, propertyNames, struct, type Row, type StructType } from '../rows/schema';

/** A new form of a store's values. Keys stay as they are. */
export interface Conversion {
  readonly value: StructType;
  convert(key: Row, value: Row): Row;
}

const REMEDY = `Say what it is with --operator-name ${Kind.Aggregation} or ${Kind.GroupState}.`;

/** From state format 1 to 2, or `undefined` if the operator has nothing to convert. */
export function toFormat2({ id, name, stores: [store] }: StatefulOperator, conf: Conf): Conversion | undefined {
  const [oldAggregation, oldGroupState] = [AGGREGATION_FORMAT, GROUP_STATE_FORMAT].map(
    (key) => stateFormat(conf, key) === 1,
  );
  if (name === Kind.Aggregation && oldAggregation) return withoutKey(id, store.schema('key'), store.schema('value'));
  if (keepsGroupState(name) && oldGroupState) return nested(store.schema('value'));
  if (name !== Kind.Unknown || !(oldAggregation || oldGroupState)) return undefined;
  // The conf covers every operator of a kind, so none can be passed over. Most often it is the schema that is lacking.
  store.schema('key');
  store.schema('value');
  throw invalidArgument(`The checkpoint does not show what kind of operator ${id} is. ${REMEDY}`);
}

/** Format 1 of an aggregation repeats the key at the start of the value. */
function withoutKey(id: number, key: StructType, old: StructType): Conversion {
  const notAnAggregation = (which: string) =>
    invalidArgument(
      `Operator ${id} is not an aggregation in format 1: ${which} does not start with the key. ${REMEDY}`,
    );
  if (!repeatsKey({ key, value: old })) throw notAnAggregation('the schema of its value');

  const width = key.fields.length;
  const value = struct(old.fields.slice(width));
  const keyNames = propertyNames(key.fields);
  const oldNames = propertyNames(old.fields);
  const names = propertyNames(value.fields);
  return {
    value,
    convert(keyRow, row) {
      const cells = oldNames.map((name) => row[name]);
      if (!keyNames.every((name, at) => isDeepStrictEqual(keyRow[name], cells[at])))
        throw notAnAggregation(`the value of ${show(keyRow)}`);
      return Object.fromEntries(names.map((name, at) => [name, cells[width + at]]));
    },
  };
}

/** Format 2 of group state holds the user's fields in a struct, beside the timeout if the query has one. */
function nested(old: StructType): Conversion {
  const last = old.fields.at(-1);
  if (last?.name !== TIMEOUT)
    return { value: struct([field('groupState', old)]), convert: (_, groupState) => ({ groupState }) };
  return {
    // The timeout stays as nullable as it was: Spark 4.3 refuses one that is declared otherwise.
    value: struct([field('groupState', struct(old.fields.slice(0, -1))), last]),
    convert: (_, { [TIMEOUT]: timeout, ...groupState }) => ({ groupState, [TIMEOUT]: timeout }),
  };
}
