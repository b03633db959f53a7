import type { StateStoreProvider } from '@statekeep/core';
import { show } from '@statekeep/core/for-packages';
import type { Telemetry } from '@statekeep/engine/for-kafka';
import type { CheckedOptions } from '../api/options';
import type { KafkaQueryEvents } from '../api/query';
import type { InputTopic } from '../clients/input-topic';
import type { Member } from '../clients/member';

/** What all of a worker's partitions share. */
export interface WorkerContext {
  readonly options: CheckedOptions;
  readonly provider: StateStoreProvider;
  readonly member: Member;
  readonly topic: InputTopic;
  readonly telemetry: Telemetry;
}

export interface PartitionContext extends WorkerContext {
  readonly partition: number;
  readonly emit: <E extends keyof KafkaQueryEvents>(event: E, details: KafkaQueryEvents[E]) => void;
}

/** For messages. */
export function placeOf({ partition, topic }: PartitionContext): string {
  return `partition ${partition} of ${show(topic.name)}`;
}
