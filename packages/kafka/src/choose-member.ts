import { invalidConfig } from '@statekeep/core/for-packages';
import type { CheckedOptions } from './api/options';
import { ConfluentMember, isConfluent } from './clients/confluent-member';
import { isKafkaJs } from './clients/kafkajs/internals';
import { KafkaJsMember } from './clients/kafkajs/kafkajs-member';
import { KNOWN_CLIENTS, type Member } from './clients/member';

/** Exactly-once rests on details of each client, so one that is not known is refused. */
export function chooseMember(options: CheckedOptions): Member {
  if (isKafkaJs(options.client)) return new KafkaJsMember(options);
  if (isConfluent(options.client)) return new ConfluentMember(options);
  throw invalidConfig(KNOWN_CLIENTS);
}
