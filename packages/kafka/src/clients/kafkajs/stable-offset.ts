import { invalidConfig } from '@statekeep/core/for-packages';
import { noOffset } from '../broker-errors';
import type { GroupOffset } from '../member';
import { senderOf, type KafkaJsCluster } from './internals';
import { compactLength, compactString, int32, NO_TAGGED_FIELDS, WireReader } from './wire';

/** The first version with `require_stable`. KafkaJS stops at 4. */
const OFFSET_FETCH = { apiKey: 9, apiVersion: 7, apiName: 'OffsetFetch' };
const REQUIRE_STABLE = Buffer.of(1);

interface Answer {
  readonly errorCode: number;
  readonly found: GroupOffset | undefined;
}

export async function fetchStableOffset(
  cluster: KafkaJsCluster,
  { groupId, topic }: { groupId: string; topic: string },
  partition: number,
): Promise<GroupOffset> {
  const coordinator = await cluster.findGroupCoordinator({ groupId });
  if ((coordinator.versions[OFFSET_FETCH.apiKey]?.maxVersion ?? 0) < OFFSET_FETCH.apiVersion)
    throw invalidConfig("The brokers cannot say whether a group's offset is stable. Use Kafka 2.5 or later.");

  const topics = [compactLength(1), compactString(topic), compactLength(1), int32(partition), NO_TAGGED_FIELDS];
  // The first tagged fields here and in the answer end the header, where KafkaJS knows of none.
  const body = Buffer.concat([NO_TAGGED_FIELDS, compactString(groupId), ...topics, REQUIRE_STABLE, NO_TAGGED_FIELDS]);
  const { errorCode, found } = (await senderOf(coordinator)({
    // It takes anything with these two for one of its encoders.
    request: { ...OFFSET_FETCH, encode: () => ({ buf: body, buffer: body }) },
    response: { decode, parse: (answer) => answer },
  })) as Answer;
  if (errorCode !== 0 || found === undefined) throw noOffset(errorCode);
  return found;
}

function decode(bytes: Buffer): Answer {
  // Past the throttle time.
  const reader = new WireReader(bytes).skipTaggedFields().skip(4);
  let found: GroupOffset | undefined;
  let partitionError = 0;
  for (let topics = reader.compactLength(); topics > 0; topics--) {
    reader.compactString();
    for (let partitions = reader.compactLength(); partitions > 0; partitions--) {
      // The leader's epoch lies before the metadata.
      found = { partition: reader.int32(), offset: String(reader.int64()), metadata: reader.skip(4).compactString() };
      partitionError = reader.int16();
      reader.skipTaggedFields();
    }
    reader.skipTaggedFields();
  }
  return { errorCode: reader.int16() || partitionError, found };
}
