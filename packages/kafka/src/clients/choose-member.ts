import { invalidConfig } from '@statekeep/core/for-packages';
import type { Options } from '../options';
import { ConfluentMember, isConfluent } from './confluent-member';
import { isKafkaJs } from './kafkajs/internals';
import { KafkaJsMember } from './kafkajs/kafkajs-member';
import { KNOWN_CLIENTS, type Member } from './member';

/** Exactly-once rests on details of each client, so one that is not known is refused. */
export function chooseMember(options: Options): Member {
  if (isKafkaJs(options.client)) return new KafkaJsMember(options);
  if (isConfluent(options.client)) return new ConfluentMember(options);
  throw invalidConfig(KNOWN_CLIENTS);
}
