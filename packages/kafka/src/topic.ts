import { messageOf, show, StateStoreError } from '@statekeep/core';
import type { Admin, GroupOffset } from './clients/member';
import { KafkaQueryError } from './errors';
import { decodeRecord, type CommitRecord } from './partition/commit-record';

/** The offsets that a partition holds: from `low` up to, and not including, `high`. */
export interface Extent {
  readonly low: number;
  readonly high: number;
}

/** What the group has committed for a partition. Without `record`, something other than a worker committed the offset. */
export interface Committed {
  readonly offset: number | undefined;
  readonly record: CommitRecord | undefined;
}

/** The input topic, and the group's offsets in it. */
export class Topic {
  private lastLook: { at: number; extents: Promise<Map<number, Extent>> } | undefined;

  private constructor(
    private readonly admin: Admin,
    private readonly groupId: string,
    readonly name: string,
    readonly partitions: number,
  ) {}

  static async open(admin: Admin, groupId: string, name: string): Promise<Topic> {
    const topic = new Topic(admin, groupId, name, await countPartitions(admin, name));
    // This only refuses a changed topic early. A coordinator that is still loading is left to the takeovers' retries.
    await topic.committed(0).catch((error: unknown) => {
      if (error instanceof KafkaQueryError) throw error;
    });
    return topic;
  }

  /** One look at the topic serves all of a worker's partitions for `maxAgeMs`. */
  async extent(partition: number, maxAgeMs = 0): Promise<Extent> {
    const now = performance.now();
    if (this.lastLook === undefined || now - this.lastLook.at >= maxAgeMs)
      this.lastLook = { at: now, extents: this.look() };
    const extents = await this.lastLook.extents;
    refuseOtherCount(this.name, this.partitions, extents.size);
    return extents.get(partition) as Extent;
  }

  /** It looks at every partition's record, since a partition that was added has none to show the change. */
  async committed(partition: number): Promise<Committed> {
    const [found] = await this.admin.fetchOffsets({ groupId: this.groupId, topics: [this.name] });
    const all = new Map(found?.partitions.map((one) => [one.partition, committedIn(one)]));
    for (const { record } of all.values()) if (record !== undefined) this.checkCount(record);
    return all.get(partition) ?? { offset: undefined, record: undefined };
  }

  checkCount({ partitions }: CommitRecord): void {
    refuseOtherCount(this.name, partitions, this.partitions);
  }

  private async look(): Promise<Map<number, Extent>> {
    const offsets = await this.admin.fetchTopicOffsets(this.name);
    return new Map(offsets.map(({ partition, low, high }) => [partition, { low: Number(low), high: Number(high) }]));
  }
}

export async function countPartitions(admin: Admin, topic: string): Promise<number> {
  try {
    return (await admin.fetchTopicOffsets(topic)).length;
  } catch (cause) {
    const message = `Cannot find the topic ${show(topic)} (${messageOf(cause)}). Create it, and check that this client may describe it.`;
    throw new StateStoreError('UNAVAILABLE', message, { cause });
  }
}

function committedIn({ offset: text, metadata }: GroupOffset): Committed {
  const offset = Number(text);
  const record = decodeRecord(metadata);
  // A tool may move an offset and keep its metadata.
  return { offset: offset < 0 ? undefined : offset, record: record?.offset === offset ? record : undefined };
}

function refuseOtherCount(topic: string, expected: number, actual: number): void {
  if (actual === expected) return;
  throw new KafkaQueryError(
    'PARTITIONS_CHANGED',
    `The topic ${show(topic)} had ${expected} partitions and now has ${actual}, so its keys no longer meet their state. To keep the state, repartition the unread records into a new topic with ${expected} partitions, and read that with kafka.recoverFrom: 'offsets'. See "Changing the number of partitions" in docs/kafka.md.`,
  );
}
