import type { StateStoreProvider } from '@statekeep/core';
import { show } from '@statekeep/core/for-packages';
import type { Telemetry } from '@statekeep/engine/for-kafka';
import type { Member } from '../clients/member';
import type { Options } from '../options';
import type { KafkaQueryEvents } from '../query';
import type { Topic } from '../topic';

/** What all of a worker's partitions share. */
export interface Shared {
  readonly options: Options;
  readonly provider: StateStoreProvider;
  readonly member: Member;
  readonly topic: Topic;
  readonly telemetry: Telemetry;
}

export interface Context extends Shared {
  readonly partition: number;
  readonly emit: <E extends keyof KafkaQueryEvents>(event: E, details: KafkaQueryEvents[E]) => void;
}

/** For messages. */
export function placeOf({ partition, topic }: Context): string {
  return `partition ${partition} of ${show(topic.name)}`;
}
