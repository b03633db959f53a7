import { createProvider, messageOf, StateStoreError } from '@statekeep/core';
import { invalidConfig } from '@statekeep/core/for-packages';
import { describePlan, Telemetry } from '@statekeep/engine/for-kafka';
import { readOptions, type KafkaQueryOptions } from './api/options';
import type { KafkaQuery } from './api/query';
import { chooseMember } from './choose-member';
import { countPartitions, InputTopic } from './clients/input-topic';
import { Worker } from './worker';

/** Starts one worker of a query. Start the same query in more processes, and the consumer group shares out the partitions. */
export async function startKafkaQuery<T, R>(given: KafkaQueryOptions<T, R>): Promise<KafkaQuery> {
  const options = readOptions(given as KafkaQueryOptions<unknown, unknown>);
  const member = chooseMember(options);
  const { admin } = member;
  const provider = await createProvider(options.config);
  try {
    if (!provider.capabilities.durable && describePlan(options.plan).length > 0)
      throw invalidConfig(
        'The state has to outlive a worker. Set checkpointLocation, or choose a server as the backend.',
      );
    await admin.connect().catch((cause: unknown) => {
      const message = `Cannot reach Kafka (${messageOf(cause)}). Check the brokers and credentials of kafka.client.`;
      throw new StateStoreError('UNAVAILABLE', message, { cause });
    });
    const topic = await InputTopic.open(member, options.groupId, options.topic);
    if (typeof options.sink !== 'function') await countPartitions(admin, options.sink.topic);
    return new Worker({ options, provider, member, topic, telemetry: new Telemetry() });
  } catch (error) {
    await Promise.allSettled([admin.disconnect(), provider.close()]);
    throw error;
  }
}
