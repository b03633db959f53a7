import type { Key } from '@statekeep/core';
import { show } from '@statekeep/core/for-packages';
import type { PlanRunnerOptions } from '@statekeep/engine/for-kafka';
import { KafkaQueryError } from '../api/errors';
import { defaultPartition, keyBytes } from '../encoding/keys';
import { placeOf, type PartitionContext } from './context';

/**
 * Lets a grouping key have state only in the partition where a record with that key would go. It asks nothing of a
 * row's own record, so it holds for every operator of a query, whatever was done to the rows before it.
 */
export function checkedPartitionOf(context: PartitionContext): PlanRunnerOptions['partitionOf'] {
  const { partition, options } = context;
  const { partitions } = context.topic;
  const { partitionOf = (key: Key) => defaultPartition(keyBytes(key), partitions) } = options;
  return (key, { operatorId, initial }) => {
    const home = partitionOf(key, { partitions, partition, operatorId });
    if (home === partition || initial) return home;
    throw new KafkaQueryError(
      'KEY_MISMATCH',
      `Operator ${operatorId} groups a row from ${placeOf(context)} under the key ${show(key)}, which belongs in partition ${show(home)}. The topic must be keyed as the query groups it. Repartition it: run a query with the sink kafkaSink(otherTopic, { key }), and group that topic. If the producers use another partitioner or encode their keys in another way, set partitionOf.`,
    );
  };
}
