import { invalidArgument } from '@statekeep/core/for-packages';
import type { Rewrite } from '../api/tools';
import {
  AGGREGATION_FORMAT,
  CODEC,
  GROUP_STATE_FORMAT,
  LAYOUT_KEYS,
  MAX_PARTITIONS,
  PARTITIONS,
  PROVIDER,
  RECORDED_KEYS,
  STRICT_DISTRIBUTION,
  type Conf,
} from '../log/conf';
import type { LoggedBatch } from '../operators/logged-batch';
import { codecFor, PROVIDER_CLASSES, providerOfClass } from '../operators/providers';

/** The conf of the new checkpoint. Its partition count, provider and codec then decide what is written. */
export function targetConf(
  batch: LoggedBatch,
  { conf: overrides = {}, partitions, stateFormat, replace }: Rewrite,
): Conf {
  const conf = { ...batch.conf };
  // Spark 2.1 recorded no count, and a session that has another would lose the state.
  if (batch.operators.length > 0)
    conf[PARTITIONS] ??= String(Math.max(...batch.operators.map((operator) => operator.partitions)));

  for (const [name, value] of Object.entries(overrides)) {
    const key = name === 'providerClass' ? PROVIDER : name;
    if (!RECORDED_KEYS.includes(key) && !Object.hasOwn(batch.conf, key))
      throw invalidArgument(
        `Spark does not record ${JSON.stringify(key)}. Check its spelling, or set it in Spark's session.`,
      );
    const becomesStrict = key === STRICT_DISTRIBUTION && value === 'true';
    if (LAYOUT_KEYS.includes(key) && value !== conf[key] && !becomesStrict)
      throw invalidArgument(`${key} describes the state and cannot just be set. For format 2, use statekeep migrate.`);
    conf[key] = key === PROVIDER ? providerClass(value) : value;
    if (key === CODEC) codecFor(conf);
  }

  if (partitions !== undefined) conf[PARTITIONS] = String(partitions);
  const count = conf[PARTITIONS];
  if (
    (replace || count !== batch.conf[PARTITIONS]) &&
    !(/^[1-9]\d*$/.test(count ?? '') && Number(count) <= MAX_PARTITIONS)
  )
    throw invalidArgument(`Give --partitions as a whole number from 1 to ${MAX_PARTITIONS}.`);
  // A query with no state may have any provider, until it is given some.
  if (replace && conf[PROVIDER] !== undefined) providerClass(conf[PROVIDER]);
  if (stateFormat) conf[AGGREGATION_FORMAT] = conf[GROUP_STATE_FORMAT] = String(stateFormat);
  return conf;
}

function providerClass(name: string): string {
  const provider = name === 'hdfs' || name === 'rocksdb' ? name : providerOfClass(name);
  if (provider) return PROVIDER_CLASSES[provider];
  throw invalidArgument(
    `A Spark checkpoint cannot be written for the provider ${JSON.stringify(name)}. Use hdfs or rocksdb; to leave Spark, see docs/spark.md.`,
  );
}
