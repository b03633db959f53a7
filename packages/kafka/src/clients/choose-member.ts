import { invalidConfig } from '../errors';
import type { Options } from '../options';
import { ConfluentMember, isConfluent } from './confluent';
import { KafkaJsMember } from './kafkajs';
import { isKafkaJs } from './kafkajs-repairs';
import type { Member } from './member';

/** Exactly-once rests on details of each client, so one that is not known is refused. */
export function chooseMember(options: Options): Member {
  if (isKafkaJs(options.client)) return new KafkaJsMember(options);
  if (isConfluent(options.client)) return new ConfluentMember(options);
  throw invalidConfig(
    'kafka.client must be a Kafka from kafkajs 2.2, or a KafkaJS.Kafka from @confluentinc/kafka-javascript.',
  );
}
