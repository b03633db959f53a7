import { invalidArgument } from '@statekeep/core/for-packages';
import type { Rewrite, SparkReplacement } from '../api/tools';
import { isOn, PARTITIONS, STRICT_DISTRIBUTION, type Conf } from '../log/conf';
import { isGlobal, Kind, withTimeoutAs } from '../operators/kinds';
import type { LoggedBatch } from '../operators/logged-batch';
import { newMetadata } from '../operators/metadata-file';
import { newOperator, type StatefulOperator } from '../operators/operator';
import { columnsNamed, groupingColumns, type KeyColumns } from '../operators/placement';
import type { Schemas } from '../operators/schema-file';
import type { Store } from '../operators/store';
import { parseDdl } from '../rows/ddl';
import { chooseColumns, fittingColumns, unclearColumns, type ColumnChoice } from './choose-columns';
import { toFormat2, type Conversion } from './state-format';
import { targetConf } from './target-conf';

/** All that is decided, and can be refused, before a file is written. */
export interface RewritePlan {
  readonly conf: Conf;
  readonly operators: readonly OperatorPlan[];
}

export interface OperatorPlan {
  readonly operator: StatefulOperator;
  readonly partitions: number;
  readonly stores: readonly StorePlan[];
  readonly choice: ColumnChoice | undefined;
}

export interface StorePlan {
  readonly store: Store;
  /** The schemas of rows that are encoded anew. */
  readonly schemas: Schemas | undefined;
  /** Whether those differ from what the source records. */
  readonly newSchemas: boolean;
  readonly replacement: SparkReplacement | undefined;
  readonly conversion: Conversion | undefined;
  /** What to hash, where rows are placed anew. */
  readonly columns: KeyColumns | undefined;
}

export async function planRewrite(batch: LoggedBatch, changes: Rewrite): Promise<RewritePlan> {
  const { replace, stateFormat } = changes;
  if (replace && stateFormat) throw invalidArgument('Convert the state format and replace rows in two steps.');

  const conf = targetConf(batch, changes);
  const operators: OperatorPlan[] = [];
  for (const operator of await operatorsOf(batch, replace))
    operators.push(await planOperator(operator, batch.conf, conf, changes));
  if (stateFormat && !operators.some(({ stores }) => stores[0]?.conversion))
    throw invalidArgument(
      'No aggregation or flatMapGroupsWithState has state format 1, so there is nothing to convert.',
    );

  const unsure = operators.find(({ choice }) => choice && !choice.certain);
  if (!unsure) return { conf, operators };
  // With this setting Spark 3.3 and later hash the whole key, which makes the guess right. It covers every operator.
  for (const { operator, choice } of operators) {
    const wholeKey = operator.global || !(choice ?? (await chooseColumns(operator, batch.conf, false))).subset;
    if (!wholeKey) throw unclearColumns(unsure.operator);
  }
  return { conf: { ...conf, [STRICT_DISTRIBUTION]: 'true' }, operators };
}

async function operatorsOf(
  batch: LoggedBatch,
  replace: SparkReplacement | undefined,
): Promise<readonly StatefulOperator[]> {
  const { operators } = batch;
  if (!replace || operators.some(({ id }) => id === replace.operatorId)) return operators;
  const added = await newOperator(batch, replace.operatorId, replace);
  // Spark compares the query's operators with those that have metadata, if any has.
  if (!operators.some(({ metadata }) => metadata)) return [...operators, added];
  const prefixColumns = added.name === Kind.Sessions ? added.stores[0].schema('key').fields.length - 1 : 0;
  return [...operators, { ...added, metadata: newMetadata(added.id, added.name, prefixColumns) }];
}

function storeToReplace({ id, stores }: StatefulOperator, replace: SparkReplacement | undefined): Store | undefined {
  if (replace?.operatorId !== id) return undefined;
  const store = stores.find(({ name }) => name === replace.storeName);
  if (store) return store;
  const names = stores.map(({ name }) => name).join(', ');
  throw invalidArgument(`Operator ${id} has no store ${JSON.stringify(replace.storeName)}. It has ${names}.`);
}

async function planOperator(
  operator: StatefulOperator,
  oldConf: Conf,
  conf: Conf,
  changes: Rewrite,
): Promise<OperatorPlan> {
  const { replace, stateFormat, excludeState } = changes;
  operator.stores[0].about.provider();
  const replacedStore = storeToReplace(operator, replace);
  const replacedSchemas = replace && replacedStore && schemasOf(replace, replacedStore, operator, conf);
  const conversion = stateFormat && toFormat2(operator, oldConf);

  const global = replacedSchemas ? isGlobal(replacedSchemas.key) : operator.global;
  const partitions = global ? 1 : Number(conf[PARTITIONS]);
  const becomesStrict = !global && isOn(conf, STRICT_DISTRIBUTION) && !isOn(oldConf, STRICT_DISTRIBUTION);
  const moves = (partitions !== operator.partitions || becomesStrict) && !excludeState;
  const keepsRows = moves && (!replacedStore || operator.stores.length > 1);
  const followsOldRows = (moves || replacedStore) && !global && !becomesStrict;
  const choice = followsOldRows ? await chooseColumns(operator, oldConf, keepsRows) : undefined;
  if (becomesStrict && keepsRows && operator.stores[0].about.given) await fittingColumns(operator, oldConf, true);

  const stores = operator.stores.map((store): StorePlan => {
    const replacement = store === replacedStore ? replace : undefined;
    const schemas = replacement ? replacedSchemas : conversion && { key: store.schema('key'), value: conversion.value };
    const newSchemas = conversion !== undefined || (replacement !== undefined && changesSchema(replacement, store));
    const key = moves || replacement ? (schemas?.key ?? store.schema('key')) : undefined;
    const subset = choice?.subset;
    const columns = key && (subset ? columnsNamed(key, subset) : groupingColumns(operator.name, store.name, key));
    return { store, schemas, newSchemas, replacement, conversion, columns };
  });
  return { operator, partitions, stores, choice };
}

function schemasOf(
  { keySchema, valueSchema }: SparkReplacement,
  store: Store,
  { name }: StatefulOperator,
  conf: Conf,
): Schemas {
  return {
    key: keySchema === undefined ? store.schema('key') : parseDdl(keySchema),
    value: valueSchema === undefined ? store.schema('value') : withTimeoutAs('long', parseDdl(valueSchema), name, conf),
  };
}

function changesSchema({ keySchema, valueSchema }: SparkReplacement, store: Store): boolean {
  return store.about.given || (keySchema ?? valueSchema) !== undefined;
}
