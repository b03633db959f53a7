import { messageOf, StateStoreError } from '@statekeep/core';
import { show } from '@statekeep/core/for-packages';
import { KafkaQueryError } from '../api/errors';
import { decodeRecord, type CommitRecord } from '../encoding/commit-record';
import { refusalOf, UNSTABLE_OFFSET_COMMIT, waitingOut } from './broker-errors';
import type { Admin, GroupOffset, Member } from './member';

/** The offsets that a partition holds: from `low` up to, and not including, `high`. */
export interface OffsetRange {
  readonly low: number;
  readonly high: number;
}

/** What the group has committed for a partition. Without `record`, something other than a worker committed the offset. */
export interface Committed {
  readonly offset: number | undefined;
  readonly record: CommitRecord | undefined;
}

/** The input topic, and the group's offsets in it. */
export class InputTopic {
  private lastLook: { at: number; extents: Promise<Map<number, OffsetRange>> } | undefined;

  private constructor(
    private readonly member: Member,
    private readonly groupId: string,
    readonly name: string,
    readonly partitions: number,
  ) {}

  static async open(member: Member, groupId: string, name: string): Promise<InputTopic> {
    const topic = new InputTopic(member, groupId, name, await countPartitions(member.admin, name));
    // This only refuses early what would be refused later. A coordinator that is still loading is left to the takeovers.
    await topic.checkRecords().catch((error: unknown) => {
      const refusal = error instanceof KafkaQueryError ? error : refusalOf(error);
      if (refusal !== undefined) throw refusal;
    });
    return topic;
  }

  /** One look at the topic serves all of a worker's partitions for `maxAgeMs`. */
  async extent(partition: number, maxAgeMs = 0): Promise<OffsetRange> {
    const now = performance.now();
    if (this.lastLook === undefined || now - this.lastLook.at >= maxAgeMs)
      this.lastLook = { at: now, extents: this.look() };
    const extents = await this.lastLook.extents;
    refuseOtherCount(this.name, this.partitions, extents.size);
    return extents.get(partition) as OffsetRange;
  }

  /** A broker can end a transaction before its coordinator shows the offset, and the one before would double a batch. */
  async committed(partition: number): Promise<Committed> {
    const committed = committedIn(await waitingOut(UNSTABLE_OFFSET_COMMIT, () => this.member.stableOffset(partition)));
    await this.checkRecords();
    return committed;
  }

  checkCount({ partitions }: CommitRecord): void {
    refuseOtherCount(this.name, partitions, this.partitions);
  }

  /** It looks at every partition's record, since a partition that was added has none to show the change. */
  private async checkRecords(): Promise<void> {
    const [found] = await this.member.admin.fetchOffsets({ groupId: this.groupId, topics: [this.name] });
    for (const { record } of found?.partitions.map(committedIn) ?? [])
      if (record !== undefined) this.checkCount(record);
  }

  private async look(): Promise<Map<number, OffsetRange>> {
    const offsets = await this.member.admin.fetchTopicOffsets(this.name);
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
